"""Declares every command of `netloop`, with its arguments, help and examples.

This module is loaded at every start, so it imports nothing heavy. The commands themselves are in `commands/`.
"""

import argparse
from pathlib import Path
from typing import TypeAlias

from netloop.cli import shared_arguments as shared
from netloop.cli.command_parser import CommandParser, ShowVersion
from netloop.reproduce import PAPERS

_Commands: TypeAlias = "argparse._SubParsersAction[CommandParser]"


def parser() -> argparse.ArgumentParser:
    """Returns the parser of the whole command line. It raises InputError for arguments that it cannot parse."""
    top = CommandParser(
        prog="netloop",
        description="An emulator for feedback control of networks. `netloop COMMAND --help` explains each command.",
        examples=["netloop run mci", "netloop run mci --runtime virtual", "netloop new mine"],
    )
    top.add_argument("--version", action=ShowVersion, nargs=0, help="show netloop's version and exit")
    commands = top.add_subparsers(title="commands", dest="command", metavar="COMMAND")

    # The help lists the commands in this order.
    _add_list(commands)
    _add_new(commands)
    _add_check(commands)
    _add_solve(commands)
    _add_run(commands)
    _add_sweep(commands)
    _add_margin(commands)
    _add_dashboard(commands)
    _add_ps(commands)
    _add_inject(commands)
    _add_exec(commands)
    _add_stop(commands)
    _add_clean(commands)
    _add_compose(commands)
    _add_node(commands)
    _add_tune(commands)
    _add_reproduce(commands)
    _add_report(commands)
    _add_timeline(commands)
    _add_export(commands)

    for command in commands.choices.values():
        command.add_argument("--json", action="store_true", help="print the result as one JSON object, for scripts")
    return top


def _add_list(commands: _Commands) -> None:
    commands.add_parser(
        "list",
        help="list the bundled scenarios and the installed protocols",
        description="List the bundled scenarios and the installed protocols. Give a scenario's name to a command such "
        "as `netloop run`, and choose a protocol with `--set protocol.name=NAME`.",
        examples=["netloop list"],
    )


def _add_new(commands: _Commands) -> None:
    command = commands.add_parser(
        "new",
        help="write a scenario and a controller to start from",
        description="Write a small scenario (scenario.toml) and a controller (controller.py) for you to edit. "
        "`netloop run NAME` runs them as they are. Existing files are never overwritten.",
        examples=["netloop new mine", "netloop new ours --kind central"],
    )
    command.add_argument("name", type=Path, metavar="NAME", help="the folder to write them into, created if needed")
    command.add_argument(
        "--kind",
        choices=["routing", "central", "rate", "tcp"],
        default="routing",
        help="`routing` (the default) lets each source split its own traffic, `central` lets one node decide for all "
        "of them, `rate` sets how fast each source sends, and `tcp` is a congestion control",
    )


def _add_check(commands: _Commands) -> None:
    command = commands.add_parser(
        "check",
        help="validate a scenario without running it",
        description="Validate a scenario without running it. This prints the size of its network, its demands, "
        "protocol and events, and what netloop assumed where the scenario gave no value.",
        examples=["netloop check mci", "netloop check mine --set protocol.step=0.2 --runtime docker"],
    )
    shared.add_scenario(command)
    command.add_argument("--runtime", help="also refuse whatever `netloop run` would refuse in this runtime")
    command.add_argument("--workers", type=int, metavar="N", help="do the same for this number of workers")


def _add_solve(commands: _Commands) -> None:
    command = commands.add_parser(
        "solve",
        help="compute a scenario's exact optimum",
        description="Compute a scenario's exact optimum, without running it. Runs are scored against this optimum.",
        examples=["netloop solve mci", "netloop solve abr-single --set protocol.feedback_period=5s"],
    )
    shared.add_scenario(command)


def _add_run(commands: _Commands) -> None:
    command = commands.add_parser(
        "run",
        help="run a scenario",
        description="Run a scenario, and score what the network delivered. The records, a summary and a "
        "report go into a run folder. Ctrl-C stops the run early, and still writes them.",
        examples=[
            "netloop run mci",
            "netloop run mci --runtime virtual --out runs/first",
            "netloop run mci --runtime virtual --set asynchrony.loss=0.2 --out runs/second",
            "netloop run mci --detach --dashboard",
        ],
    )
    shared.add_scenario(command)
    command.add_argument(
        "--runtime",
        default="processes",
        help="`processes` (the default) runs each node as a process, and `docker` as a container, both in real time; "
        "`virtual` runs all nodes in one process, in virtual time, where a seed repeats a run exactly",
    )
    shared.add_duration(command)
    shared.add_seed(command)
    shared.add_real_time_options(command, allow_max_speed=True)
    command.add_argument(
        "--name",
        help="the name by which `inject`, `exec`, `stop` and `dashboard` find the run; it also names the default run "
        "folder (default: the scenario's name)",
    )
    shared.add_run_folder(command)
    command.add_argument(
        "--detach", action="store_true", help="return once the run has started, and leave it running in the background"
    )
    command.add_argument(
        "--external",
        metavar="ID",
        help="start no workers, and wait for those that you start with `netloop node --run ID`; you choose the ID",
    )
    command.add_argument(
        "--dashboard", action="store_true", help="serve a web page on which you can watch the run and send it events"
    )


def _add_sweep(commands: _Commands) -> None:
    command = commands.add_parser(
        "sweep",
        help="run every combination of some settings, on several seeds",
        description="Run every combination of the values given with --vary, each on the same seeds, and print the "
        "means with their 95% confidence intervals. The metrics and a report go into a sweep folder. The same command "
        "resumes an interrupted sweep.",
        examples=[
            "netloop sweep mate --vary asynchrony.delay=0s,1s,4s --seeds 10",
            "netloop sweep mate --vary protocol.name=spsa,ecmp --vary asynchrony.loss=0,0.5",
            "netloop sweep mci --duration 100s --failures links --vary protocol.name=ecmp,link-slopes",
        ],
    )
    shared.add_scenario(command)
    command.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="a key of the scenario, or `runtime`, and the values to try for it; may be repeated for other keys",
    )
    command.add_argument(
        "--failures",
        choices=["links", "nodes"],
        help="repeat each combination for every single failure of a link, or of a node, and score it from the failure "
        "on; --seeds is then 1 by default",
    )
    shared.add_duration(command)
    shared.add_seed_range(command)
    command.set_defaults(seeds=None)  # the default depends on --failures
    shared.add_parallelism(command)
    command.add_argument(
        "--runtime",
        help="`virtual`, `processes` or `docker`, as for `netloop run`; runs in real time go one at a time (default: "
        "`virtual`, or `processes` for a scenario with real hosts)",
    )
    shared.add_real_time_options(command)
    command.add_argument("--name", help="how the default sweep folder's name begins (default: the scenario's name)")
    command.add_argument("--out", type=Path, metavar="DIR", help="the sweep folder (default: a folder under sweeps/)")


def _add_margin(commands: _Commands) -> None:
    command = commands.add_parser(
        "margin",
        help="find the value of a setting at which a controller breaks",
        description="Find the value of one setting at which a controller breaks, with a 95% confidence interval. For "
        "each seed, virtual runs raise the value until the condition of --until is met, and then bisect. The search "
        "assumes that a controller which has broken stays broken as the value goes further.",
        examples=[
            "netloop margin rcp-dumbbell --vary protocol.beta",
            'netloop margin mate --duration 600s --vary asynchrony.delay --until "gap>0.1"',
            'netloop margin mate --duration 600s --vary asynchrony.loss=0,0.9 --until "gap>0.1"',
        ],
    )
    shared.add_scenario(command)
    command.add_argument(
        "--vary",
        required=True,
        metavar="KEY",
        help="the key to search on, upwards from its value in the scenario; or KEY=HOLDS,BREAKS to search between a "
        "value at which the controller works and one at which it does not",
    )
    command.add_argument(
        "--until",
        default="oscillation>0.05",
        metavar="CONDITION",
        help='what counts as broken: a metric, a comparison and a limit, in quotes, such as "gap>0.1" (default: '
        '"oscillation>0.05", which finds where a loop becomes unstable)',
    )
    shared.add_duration(command)
    shared.add_seed_range(command)
    shared.add_parallelism(command)


def _add_dashboard(commands: _Commands) -> None:
    command = commands.add_parser(
        "dashboard",
        help="watch a live run, or replay a finished one, in a browser",
        description="Serve a web page that draws a run's network and plots its records. For a live run, the page can "
        "also add cross traffic, cut links and crash nodes. Ctrl-C closes the dashboard, and never ends the run.",
        examples=["netloop dashboard", "netloop dashboard runs/first --no-browser"],
    )
    command.add_argument(
        "target", nargs="?", metavar="NAME|DIR", help="a live run's name, or a run folder (default: the only live run)"
    )
    command.add_argument(
        "--port", type=int, default=0, metavar="N", help="the port to listen on, at 127.0.0.1 (default: a free one)"
    )
    command.add_argument("--no-browser", action="store_true", help="print the page's address, but do not open it")
    # This flag is for `run --dashboard` alone. The server then ends when its standard input closes.
    command.add_argument("--with-parent", action="store_true", help=argparse.SUPPRESS)


def _add_ps(commands: _Commands) -> None:
    commands.add_parser(
        "ps",
        help="list the live runs",
        description="List your runs that are in progress on this machine, with the name, runtime, state, emulated "
        "time, real hosts and folder of each.",
        examples=["netloop ps"],
    )


def _add_inject(commands: _Commands) -> None:
    command = commands.add_parser(
        "inject",
        help="send an event to a live run",
        description="Send an event to a live run, and print the emulated time at which it takes effect. The event is "
        "also written into the run's scenario.toml, so that running that file repeats it.",
        examples=[
            "netloop inject cross link=3,12 rate=18Mbps for=60s",
            "netloop inject cross link=3,12 pattern=tcp connections=8",
            "netloop inject link link=3,12 up=false for=10s",
            "netloop inject crash node=3 --run mci",
            "netloop inject protocol gain=4",
        ],
    )
    command.add_argument(
        "kind",
        metavar="KIND",
        help="the kind of event: cross (for cross traffic), demand, link, crash, restart, partition, asynchrony, or "
        "protocol (for its options)",
    )
    command.add_argument(
        "keys",
        nargs="*",
        metavar="KEY=VALUE",
        help="the event's keys, as in a scenario's [[events]]; for=D undoes the event after that time",
    )
    command.add_argument("--run", metavar="NAME", help="the run to send it to (default: the only live run)")


def _add_exec(commands: _Commands) -> None:
    command = commands.add_parser(
        "exec",
        help="run a program on a real host of a live run",
        usage="%(prog)s [-h] [--run NAME] [--json] HOST [-- COMMAND ...]",
        description="Run a program on one of a live run's [[hosts]], so that its packets cross the emulated network. "
        "Its input, output and exit code are those of this command. It ends with the run, if not before.",
        examples=[
            "netloop exec client -- ping -c 3 server",
            "netloop exec server -- iperf3 -s -D",
            "netloop exec client --run mci-hosts -- iperf3 -c server",
            "netloop exec client",
        ],
        takes_program=True,
    )
    command.add_argument("host", metavar="HOST", help="the host's name in the scenario")
    command.add_argument(
        "program", nargs="*", metavar="COMMAND", help="the program and its arguments, after -- (default: a shell)"
    )
    command.add_argument("--run", metavar="NAME", help="the host's run (default: the only live run that has this host)")


def _add_stop(commands: _Commands) -> None:
    command = commands.add_parser(
        "stop",
        help="end a live run, and write its report",
        description="End a live run, and wait until its summary and report are written.",
        examples=["netloop stop", "netloop stop mci"],
    )
    command.add_argument("name", nargs="?", metavar="NAME", help="the run to end (default: the only live run)")


def _add_clean(commands: _Commands) -> None:
    commands.add_parser(
        "clean",
        help="clean up after runs that were killed",
        description="Remove the containers, Docker networks and temporary folders that killed runs and sweeps left "
        "behind, and write the summaries and reports of those runs. Run folders are kept, and whatever is still "
        "running is not affected.",
        examples=["netloop clean"],
    )


def _add_compose(commands: _Commands) -> None:
    command = commands.add_parser(
        "compose",
        help="print a Docker Compose file that runs a scenario",
        description="Print a Docker Compose file that runs a scenario, with a service for the launcher, for the "
        "broker and for each node. Start it with `docker compose up`, or on a swarm with `docker stack deploy`.",
        examples=[
            "netloop compose mci > compose.yaml",
            "netloop compose mci --workers 4 --image registry.example/netloop > compose.yaml",
        ],
    )
    shared.add_scenario(command)
    shared.add_duration(command)
    shared.add_seed(command)
    shared.add_real_time_options(command)
    shared.add_run_folder(command)
    command.add_argument(
        "--image",
        help="the image of all services, such as one that you pushed for other machines (default: one that is built on "
        "this machine)",
    )


def _add_node(commands: _Commands) -> None:
    command = commands.add_parser(
        "node",
        help="join a run as one of its workers, from any machine",
        description="Join a run that was started with `netloop run --external ID`, and emulate one worker's share of "
        "its nodes until it ends. The scenario and its controller must be the same as the run's, so give a copy of "
        "the run folder as SCENARIO.",
        examples=["netloop node runs/trial --broker mqtt://broker.example:1883 --run trial"],
    )
    shared.add_scenario(command)
    command.add_argument("--broker", required=True, metavar="URL", help="the run's MQTT broker, as mqtt://HOST:PORT")
    command.add_argument("--run", required=True, metavar="ID", help="the ID that the run was given with --external")
    command.add_argument(
        "--worker",
        type=int,
        metavar="N",
        help="be worker N, counting from 0, in place of any worker that has this number (default: any free number)",
    )
    command.add_argument("--wait", default="60s", metavar="D", help="how long to wait for the run (default: 60s)")


def _add_tune(commands: _Commands) -> None:
    command = commands.add_parser(
        "tune",
        help="tune the rates of an ABR policy, off line",
        description="Tune an ABR policy off line: search for the rate that each switch should allow at each queue "
        "length. The search runs on parallel simulations of the scenario. Runs with fresh seeds then compare its "
        "answer with its start and with the default policy, and the command prints the best one's [protocol] table.",
        examples=["netloop tune abr-single --set protocol.feedback_period=5s --out tuned.toml"],
    )
    shared.add_scenario(command)
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="write the tuned scenario to FILE, and plots of the convergence to FILE.html",
    )
    shared.add_seed(command)
    command.add_argument(
        "--method",
        choices=["spsa", "fd", "fd-cyclic"],
        default="spsa",
        help="how to estimate the gradient: by simultaneous perturbation (the default), by finite differences, or by "
        "finite differences of one parameter at a time; these are equations 10, 8 and 9 of the ABR paper",
    )
    command.add_argument(
        "--schedule",
        choices=["fixed", "paper"],
        default="fixed",
        help="an epoch is the simulated time between two updates; `fixed` (the default) gives all epochs one length, "
        "and `paper` lets them grow, as the ABR paper does",
    )
    command.add_argument(
        "--iterations",
        type=shared.positive_int,
        metavar="N",
        help="how many times to update the policy (default: it depends on the schedule)",
    )
    command.add_argument(
        "--epoch", type=shared.positive_int, metavar="N", help="the length of a fixed epoch, in sampling periods"
    )
    command.add_argument(
        "--start",
        choices=["flat", "given"],
        default="flat",
        help="`flat` (the default) starts from the same rate at every queue length, and `given` from the scenario's "
        "policy",
    )
    command.add_argument(
        "--queue-range",
        metavar="LOW,HIGH",
        help="also tune the target queue lengths, so as to keep each queue between LOW and HIGH packets",
    )


def _add_reproduce(commands: _Commands) -> None:
    command = commands.add_parser(
        "reproduce",
        help="run a paper's experiments, and compare the results with its own",
        description="Run the experiments of the papers that netloop's protocols come from, in virtual time. This "
        "prints each published result beside netloop's with a verdict, and writes a report with the figures.",
        examples=["netloop reproduce ipa --quick", "netloop reproduce --out papers.html"],
    )
    command.add_argument(
        "paper", nargs="?", choices=PAPERS, metavar="PAPER", help=f"one of {', '.join(PAPERS)} (default: all of them)"
    )
    command.add_argument(
        "--quick", action="store_true", help="use fewer seeds and shorter runs, and only one row of each table"
    )
    command.add_argument(
        "--jobs",
        type=shared.positive_int,
        metavar="N",
        help="how many runs go in parallel (default: one for each core)",
    )
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the report's file (default: reproduction.html, or reproduction-PAPER.html for one paper)",
    )


def _add_report(commands: _Commands) -> None:
    command = commands.add_parser(
        "report",
        help="write the report of a run or a sweep, or compare several runs",
        description="Write the HTML report of a run or a sweep again, from the records in its folder. Given several "
        "run folders, write a report that compares the runs.",
        examples=["netloop report runs/first --figures pdf", "netloop report runs/first runs/second"],
    )
    command.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="one or more run folders, or one sweep folder"
    )
    command.add_argument(
        "--figures",
        choices=["png", "pdf", "svg"],
        help="also write each figure as a file of this format, in a folder beside the report",
    )
    command.add_argument(
        "--width",
        choices=["column", "page"],
        help="draw those files for a journal, in 8 pt type: `column` is 3.5 in wide, and `page` 7.16 in; "
        "without --figures, they are written as PDF",
    )
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the report's file (default: DIR/report.html, or comparison.html for several runs)",
    )


def _add_timeline(commands: _Commands) -> None:
    command = commands.add_parser(
        "timeline",
        help="draw the control messages of a short part of a run",
        description="Draw the control messages of a short part of a run. Each node has a lane, each message is an "
        "arrow from its sender to its receiver, and a cross marks a lost message.",
        examples=[
            "netloop timeline runs/first --at 10s --for 2s",
            "netloop timeline runs/first --nodes 3,12 --out messages.png",
        ],
    )
    command.add_argument("folder", type=Path, metavar="DIR", help="a run folder")
    command.add_argument("--at", default="0", metavar="T", help="the emulated time to start from (default: 0)")
    command.add_argument(
        "--for",
        dest="span",
        metavar="D",
        help="how much emulated time to draw (default: three of the protocol's periods)",
    )
    command.add_argument("--nodes", metavar="A,B", help="draw only the messages between these nodes")
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the file to write; its name ends in .html, .png, .pdf or .svg, or in .json for a trace that Perfetto "
        "opens (default: DIR/timeline.html)",
    )


def _add_export(commands: _Commands) -> None:
    command = commands.add_parser(
        "export",
        help="write the series of a run, or the metrics of a sweep, as a table",
        description="Write the series of a run, or the metrics of a sweep, as a table with one value in each row. A "
        "run's columns are time_s, metric, subject and value. A sweep's are the varied keys, seed, metric and value.",
        examples=[
            "netloop export runs/first --metric utilisation > utilisation.csv",
            "netloop export runs/first --format parquet",
        ],
    )
    command.add_argument("folder", type=Path, metavar="DIR", help="a run folder or a sweep folder")
    command.add_argument(
        "--metric",
        action="append",
        default=[],
        metavar="M",
        help="write only this metric; may be repeated (default: all metrics)",
    )
    command.add_argument(
        "--stretches",
        action="store_true",
        help="write the metrics of each stretch between events, with the columns start_s and end_s",
    )
    command.add_argument(
        "--transfers",
        action="store_true",
        help="write a row for each finite transfer of a run, with its size, completion time and slowdown",
    )
    command.add_argument(
        "--format",
        choices=["csv", "parquet", "perfetto"],
        help="`perfetto` writes no table, but a trace of the run's control messages (default: parquet if --out ends "
        "in .parquet, and otherwise csv)",
    )
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the file to write (default: standard output, or DIR/series.parquet for parquet)",
    )
