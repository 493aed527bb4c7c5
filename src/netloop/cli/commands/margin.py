"""`netloop margin`: finds the value of a setting at which a controller breaks."""

import threading
from argparse import Namespace
from collections.abc import Sequence

from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.output import print_status
from netloop.cli.signals import exit_code_after, stop_on_signals
from netloop.deploy.experiments.margin import Condition, Margin
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.settings import parse_variation

_MAX_SEEDS = 1000


def main(options: Namespace) -> int:
    """Runs the search and prints what it found. Each trial run gets a line on standard error."""
    key, bounds = _key_and_bounds(options.vary)
    if options.seeds > _MAX_SEEDS:
        raise InputError(f"the limit for a search is {_MAX_SEEDS:,}. Give fewer.", "seeds")
    scenario_argument.load(options)  # prints its warnings once, and not for each trial
    stop = threading.Event()
    signals = stop_on_signals(stop.set)
    search = Margin(
        source=options.scenario,
        settings=scenario_argument.settings(options),
        key=key,
        bounds=bounds,
        until=Condition.parse(options.until),
        seeds=options.seeds,
        jobs=options.jobs,
        scheduler=options.scheduler,
        stop=stop,
        on_trial=print_status,
    )
    try:
        result = search.execute()
    except RunError:
        if signals:  # a search that is stopped raises RunError too
            return exit_code_after(signals)
        raise
    print(to_json(result) if options.json else result["verdict"])
    return 0


def _key_and_bounds(vary: str) -> tuple[str, Sequence[object]]:
    """Parses `--vary`, which is either KEY or KEY=HOLDS,BREAKS."""
    if "=" in vary:
        return parse_variation(vary)
    return vary.strip(), []
