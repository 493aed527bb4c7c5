from argparse import Namespace

from netloop.agents.registry import evaluator_of
from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.tables import table_text


def main(options: Namespace) -> int:
    scenario = scenario_argument.read(options).scenario
    solution = evaluator_of(scenario).solve()
    if options.json:
        identity = {"scenario": scenario.name, "protocol": scenario.protocol.name}
        print(to_json(identity | {"metrics": solution.metrics, "details": solution.details}))
    else:
        print(*(table_text(table) for table in reversed(solution.tables) if table.rows), solution.verdict, sep="\n\n")
    return 0
