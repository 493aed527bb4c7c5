"""`netloop solve`: computes a scenario's exact optimum."""

from argparse import Namespace

from netloop.agents.registry import evaluator_of
from netloop.analysis.solution import solve_scenario
from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.solving_progress import solving_progress
from netloop.cli.tables import table_text
from netloop.topologies.errors import InputError


def main(options: Namespace) -> int:
    """Prints the optimum's tables and a sentence that sums it up. Raises InputError if the protocol has no optimum."""
    scenario = scenario_argument.load(options).scenario
    if scenario.hosts and all(demand.hosts for demand in scenario.demands):
        problem = "there is nothing to solve for, because only a run can tell what real hosts send"
        raise InputError(f"{problem}. Run the scenario, or add modelled demands.", "demands")
    evaluator = evaluator_of(scenario)
    evaluator.optima.on_progress = solving_progress()
    solution = solve_scenario(evaluator)
    if options.json:
        identity = {"scenario": scenario.name, "protocol": scenario.protocol.name}
        identity["method"] = scenario.protocol.method_name()
        print(to_json(identity | {"metrics": solution.metrics, "details": solution.details}))
        return 0
    for table in reversed(solution.tables):  # the first table is printed last, where it stays on the screen
        if table.rows:
            print(table_text(table), end="\n\n")
    print(solution.verdict)
    return 0
