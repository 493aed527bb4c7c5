"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from netloop.reproduce import PAPERS
from netloop.topologies.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **also_unused: Any) -> None:
        from importlib.metadata import version

        print("netloop", version("netloop"))
        parser.exit()


def _count(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) <= 10**9):
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


def _add_run_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--speed", metavar="X", help="emulated seconds for each real one; in run, max is the fastest faithful"
    )
    command.add_argument("--duration", metavar="D", help="emulated time, such as 600s or 10min")
    command.add_argument("--seed", metavar="N", help="the seed of every random stream")
    command.add_argument("--workers", type=int, metavar="N", help="group the nodes into N processes or containers")
    command.add_argument(
        "--broker", metavar="URL", help="your own broker, as mqtt://HOST:PORT; or mosquitto, or embedded"
    )


def _add_pool_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--seeds", type=_count, default=5, metavar="N", help="how many seeds (default: 5)")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, metavar="N", help="runs at once (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="netloop",
        description="An emulator for feedback control of networks.",
        epilog="Start with: netloop run mci",
        allow_abbrev=False,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, *, scenario: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        added.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        if scenario:
            added.add_argument(
                "scenario", metavar="SCENARIO", help="a bundled name, a scenario or network file, or a run folder"
            )
            added.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="replace a value of the scenario, such as asynchrony.loss=0.2; repeatable",
            )
        return added

    command("list", "list the bundled scenarios and the installed protocols")
    command("new", "write a starter scenario and controller").add_argument(
        "name", type=Path, metavar="NAME", help="a folder for them"
    )
    command("check", "validate a scenario, and say what was read and assumed", scenario=True)
    command("solve", "give a scenario's exact optimum, without a run", scenario=True)

    run = command("run", "run a scenario", scenario=True)
    run.add_argument("--runtime", default="processes", help="processes (the default), virtual or docker")
    _add_run_options(run)
    run.add_argument("--name", help="a name for the run, by which inject and stop find it")
    run.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: a new one under runs/)")

    run.add_argument("--detach", action="store_true", help="return once it has started, and leave it running")
    run.add_argument("--external", metavar="ID", help="start no nodes, but wait for `netloop node --run ID` to join")

    run.add_argument("--dashboard", action="store_true", help="serve a page that shows and disturbs the run")

    sweep = command("sweep", "run every combination of some settings, on several seeds", scenario=True)
    sweep.add_argument(
        "--vary", action="append", default=[], metavar="KEY=V1,V2", help="any key, or runtime; repeatable"
    )
    _add_pool_options(sweep)
    sweep.add_argument("--runtime", default="virtual", help="virtual (the default), processes or docker")
    _add_run_options(sweep)
    sweep.add_argument("--name", help="a name for the default folder")
    sweep.add_argument("--out", type=Path, metavar="DIR", help="the sweep folder (default: one under sweeps/)")

    margin = command("margin", "search for the value of a setting at which a controller breaks", scenario=True)
    margin.add_argument("--vary", required=True, metavar="KEY", help="raised from its value; or give KEY=HOLDS,BREAKS")
    margin.add_argument("--until", required=True, metavar="CONDITION", help='what counts as broken, such as "gap>0.1"')
    _add_pool_options(margin)
    margin.add_argument("--duration", metavar="D", help="emulated time of each run")
    margin.add_argument("--seed", metavar="N", help="the first seed")

    dashboard = command("dashboard", "watch a live run, or replay a finished one, in a browser")
    dashboard.add_argument("target", nargs="?", metavar="NAME|DIR", help="a live run's name, or a run folder")
    dashboard.add_argument("--port", type=int, default=0, metavar="N", help="on loopback (default: a free one)")
    dashboard.add_argument("--no-browser", action="store_true", help="only print the address")
    dashboard.add_argument("--with-parent", action="store_true", help=argparse.SUPPRESS)

    command("ps", "list the live runs")
    inject = command("inject", "send an event to a live run")
    inject.add_argument("kind", metavar="KIND", help="cross, demand, link, crash, restart, partition or asynchrony")
    inject.add_argument("keys", nargs="*", metavar="KEY=VALUE", help="as in a scenario: link=3,12 rate=18Mbps for=60s")
    inject.add_argument("--run", metavar="NAME", help="which run, when several are live")
    stop = command("stop", "end a live run, and write its report")
    stop.add_argument("name", nargs="?", metavar="NAME", help="which run, when several are live")
    command("clean", "remove what killed runs left, and finish their folders")

    compose = command("compose", "write a Compose file that runs a scenario, to standard output", scenario=True)
    _add_run_options(compose)
    compose.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: a new one under runs/)")
    compose.add_argument("--image", help="use this image, such as one that you pushed for other hosts")
    node = command("node", "be one worker of a run that was started with --external", scenario=True)
    node.add_argument("--broker", required=True, metavar="URL", help="the run's broker")
    node.add_argument("--run", required=True, metavar="ID", help="the run's id")
    node.add_argument("--worker", type=int, metavar="N", help="which place to take, from 0 (default: any free one)")
    node.add_argument("--wait", default="60s", metavar="D", help="how long to wait for the run (default: 60s)")

    tune = command("tune", "tune a policy off line, on parallel simulations", scenario=True)
    tune.add_argument(
        "--out", type=Path, metavar="FILE", help="write the tuned scenario, and its convergence as FILE.html"
    )
    tune.add_argument("--seed", metavar="N", help="the seed of every random stream")
    tune.add_argument(
        "--method", choices=["spsa", "fd", "fd-cyclic"], default="spsa", help="equation 10, 8 or 9 of the ABR paper"
    )
    tune.add_argument(
        "--schedule",
        choices=["fixed", "paper"],
        default="fixed",
        help="epochs of one length, or the paper's growing ones",
    )
    tune.add_argument("--iterations", type=_count, metavar="N", help="how many updates")
    tune.add_argument("--epoch", type=_count, metavar="N", help="sampling periods for each update")
    tune.add_argument("--start", choices=["flat", "given"], default="flat", help="from equal levels, or the scenario's")
    tune.add_argument("--queue-range", metavar="LOW,HIGH", help="tune the targets too, to keep queues in this range")

    reproduce = command("reproduce", "run a paper's experiments, and set its figures beside ours")
    reproduce.add_argument(
        "paper", nargs="?", choices=PAPERS, metavar="PAPER", help=f"{', '.join(PAPERS)} (default: all)"
    )
    reproduce.add_argument("--quick", action="store_true", help="fewer seeds and rows, and shorter runs")
    reproduce.add_argument("--jobs", type=_count, metavar="N", help="runs at once (default: one a core)")
    reproduce.add_argument("--out", type=Path, metavar="FILE", help="the report (default: reproduction.html)")

    report = command("report", "write the report of a run or a sweep, or compare several runs")
    report.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="run folders, or one sweep folder")
    report.add_argument("--figures", choices=["png", "pdf", "svg"], help="also write each figure as a file")
    report.add_argument(
        "--out", type=Path, metavar="FILE", help="default: report.html in the folder, or comparison.html"
    )

    timeline = command("timeline", "draw a run's messages in a short time, one lane a node")
    timeline.add_argument("folder", type=Path, metavar="DIR", help="a run folder")
    timeline.add_argument("--at", default="0", metavar="T", help="when it starts (default: 0)")
    timeline.add_argument("--for", dest="span", metavar="D", help="how long it is (default: three periods)")
    timeline.add_argument("--nodes", metavar="A,B", help="only these lanes")
    timeline.add_argument("--out", type=Path, metavar="FILE", help=".html, .png, .pdf, .svg, or .json for Perfetto")

    export = command("export", "write the series of a run, or the metrics of a sweep, as a tidy table")
    export.add_argument("folder", type=Path, metavar="DIR", help="a run folder or a sweep folder")
    export.add_argument("--metric", action="append", default=[], metavar="M", help="only this metric; repeatable")
    export.add_argument(
        "--format", choices=["csv", "parquet", "perfetto"], help="default: csv. perfetto is the messages"
    )
    export.add_argument("--out", type=Path, metavar="FILE", help="default: standard output, or DIR/series.parquet")
    return top
