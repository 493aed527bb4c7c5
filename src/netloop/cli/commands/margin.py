import sys
import threading
from argparse import Namespace

from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.signals import stop_on_signals
from netloop.deploy.experiments.margin import Condition, Margin
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.settings import parse_variation

_MOST_SEEDS = 1000


def main(options: Namespace) -> int:
    key, bounds = parse_variation(options.vary) if "=" in options.vary else (options.vary.strip(), [])
    if options.seeds > _MOST_SEEDS:
        raise InputError(f"the limit for a search is {_MOST_SEEDS:,}. Give fewer.", "seeds")
    signals = stop_on_signals((stop := threading.Event()).set)
    try:
        found = Margin(
            source=options.scenario,
            settings=scenario_argument.settings(options),
            key=key,
            bounds=bounds,
            until=Condition.parse(options.until),
            seeds=options.seeds,
            jobs=options.jobs,
            scheduler=options.scheduler,
            stop=stop,
            on_run=lambda line: print(line, file=sys.stderr),
        ).execute()
    except RunError:
        if signals:
            return 128 + signals[0]
        raise
    print(to_json(found) if options.json else found["verdict"])
    return 0
