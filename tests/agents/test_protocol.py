"""Users' controllers and costs, and the built-in ones that are written as a user would."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.optimize import minimize_scalar

import netloop
from netloop.agents.routing.fdsa import protocol as fdsa
from netloop.agents.routing.gradient import protocol as gradient

UNEVEN = {"topology.links.1.capacity": "15Mbps"}
COSTS = {  # of a link's load and its capacity in packets a second
    "delay": lambda load, capacity: load / (1 - load),
    "fortz-thorup": lambda load, capacity: (
        capacity * max(load, 3 * load - 2 / 3, 10 * load - 16 / 3, 70 * load - 178 / 3)
    ),
    "cost.py:cubed": lambda load, capacity: load**3,
}


@pytest.fixture
def starter(cli, tmp_path):
    return Path(cli("new", tmp_path / "my net", "--json").json["scenario"])


@pytest.mark.parametrize("runtime", ["virtual", "processes"])
def test_the_starter_runs_as_it_is_and_its_folder_needs_no_other_file(cli, starter, runtime):
    summary = cli("run", starter, "--runtime", runtime, "--speed=25", "--json").json
    assert (summary["protocol"], 0 <= summary["metrics"]["gap"] < 0.02) == ("controller.py:Balancer", True)
    starter.with_name("controller.py").unlink()
    assert "longest_path" in cli("export", summary["out"]).stdout


def test_options_are_typed(cli, starter):
    assert "above the limit of 1" in cli("check", starter, "--set=protocol.step=2").stderr
    assert 'Did you mean "step"' in cli("check", starter, "--set=protocol.stpe=0.1").stderr


@pytest.mark.parametrize(
    "slip",
    [
        "if node.now > 5: flow.split([1])",
        "if node.now > 5: __import__('statistics').mean([])",
        "if node.now > 5: __import__('asyncio').get_running_loop().call_soon(lambda: 1 / 0)",
        "async def f(): 1 / 0\n            if node.now > 5: kept = __import__('asyncio').create_task(f())",
    ],
    ids=["in the interface", "in a library", "in a callback", "in a task that nothing awaits"],
)
def test_an_exception_names_the_node_the_time_and_the_users_line(cli, starter, slip):
    file = starter.with_name("controller.py")
    lines = file.read_text().count("\n")
    file.write_text(f"{file.read_text()}            {slip}\n")
    failed = cli("run", starter, "--runtime=virtual")
    assert failed.code == 1
    assert 'on node "a" failed at 5.' in failed.stderr
    assert f"controller.py, line {lines + 1}:" in failed.stderr


def test_an_installed_packages_entry_point_is_a_protocol(cli, starter):
    (info := starter.with_name("mine-1.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netloop.protocols]\nmine = controller:Balancer\n")
    listing = cli("list", "--json", env={"PYTHONPATH": str(starter.parent)}).json
    assert "mine" in [protocol["name"] for protocol in listing["protocols"]]


@pytest.mark.parametrize("module", [fdsa, gradient])
def test_fdsa_and_gradient_import_only_public_names(module):
    imports = (found for found in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(found, ast.ImportFrom))
    assert {name.name for found in imports if "netloop" in found.module for name in found.names} <= set(netloop.__all__)


@pytest.mark.parametrize("rate", ["24Mbps", "10Mbps"], ids=["congested at first", "never congested"])
@pytest.mark.parametrize(("name", "limit"), [("gradient", 0.01), ("fdsa", 0.1)])
def test_they_balance_the_diamond(virtual, diamond, name, limit, rate):
    changes = UNEVEN | {"protocol.name": name, "duration": 600, "demands.0.rate": rate}
    assert 0 <= virtual(diamond, changes).summary.metrics["gap"] < limit


def test_fdsa_sources_that_share_links_do_not_mislead_each_other(virtual):
    """Probing in step, the three demands stay at the edge of overload, at 30 times the optimum."""
    first = virtual("mate", {"protocol.name": "fdsa", "duration": 1000}).summary.details["stretches"][0]
    assert first["gap"] < 3


@pytest.mark.parametrize("name", ["spsa", "gradient"])
@pytest.mark.parametrize("cost", COSTS)
def test_other_costs_have_their_own_optimum_and_it_is_reached(virtual, write_scenario, diamond, name, cost):
    file = write_scenario(diamond)
    file.with_name("cost.py").write_text("def cubed(load, capacity_pps):\n    return load**3")

    def total(by_b):
        links = [(by_b, 5000), (by_b, 3750), (6000 - by_b, 5000), (6000 - by_b, 5000)]
        return sum(COSTS[cost](rate / capacity, capacity) for rate, capacity in links)

    summary = virtual(file, UNEVEN | {"protocol.name": name, "protocol.cost": cost, "duration": 300}).summary
    assert summary.metrics["cost_optimum"] == pytest.approx(minimize_scalar(total, bounds=(1600, 3300)).fun, rel=1e-4)
    assert summary.metrics["gap"] < 0.02
    assert netloop.open_run(summary.out).metrics == pytest.approx(summary.metrics)


def test_solve_says_what_the_paths_cost_and_which_overlay_node_to_add(diamond, write_scenario):
    solved = netloop.solve(write_scenario(diamond), {"demands.0.paths": [["a", "b", "d"]], "demands.0.rate": "10Mbps"})
    assert (solved.metrics["cost"], solved.metrics["cost_all_paths"]) == pytest.approx((2 * 0.5**2, 4 * 0.25**2))
    assert solved.details["overlay_advice"] == [{"node": "c", "cost": pytest.approx(0.25)}]


@pytest.mark.parametrize("capacity", ["10Mbps", "100Gbps"])
@pytest.mark.parametrize("network", ["sndlib/abilene", "topozoo/Geant2012"])
def test_spsa_needs_no_tuning_on_real_networks(virtual, network, capacity):
    assert (
        virtual(network, {"topology.capacity": capacity, "traffic.load": 0.8, "duration": 300}).summary.metrics["gap"]
        < 0.03
    )


ECHO = """
import netloop

class Ping(netloop.Message, frozen=True):
    sent_s: float

class Echo(netloop.Protocol):
    metric: str = "packets_seen"

    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "ping"), self.ping)
        yield netloop.Agent(netloop.Address("d", "pong"), self.pong)

    async def ping(self, node):
        while True:
            node.send(Ping(node.now), netloop.Address("d", "pong"))
            back = await node.inbox.get()
            node.record("round_trip_s", node.now - back.message.sent_s)
            node.record(self.metric, 1)

    async def pong(self, node):
        async for message, sender, _ in node.inbox:
            node.send(message, sender)
"""


@pytest.fixture
def echo(write_scenario, diamond):
    file = write_scenario(diamond + '[protocol]\nname = "echo.py:Echo"')
    file.with_name("echo.py").write_text(ECHO)
    return file


def test_a_protocol_with_no_judge_is_scored_by_what_it_and_the_links_record(virtual, echo):
    summary, stored_run = virtual(echo, report=True)
    assert summary.metrics["round_trip_s"] == pytest.approx(4 * 0.005)
    assert summary.metrics["drops"] == pytest.approx(60 * (6000 - 5000), rel=0.1)
    assert (summary.metrics["packets_seen"], "packets" in summary.details) == (1, False)
    assert "round_trip_s" in stored_run.folder.report.read_text()
    with pytest.raises(netloop.InputError, match="no exact answer"):
        netloop.solve(echo)


@pytest.mark.parametrize("metric", ["utilisation", "drops"])
def test_an_agent_cannot_record_into_a_built_in_series(echo, tmp_path, metric):
    with pytest.raises(netloop.RunError, match=r"echo\.py, line 19.*Pick another name"):
        netloop.run(echo, {"protocol.metric": metric}, runtime="virtual", out=tmp_path)


def rewrite(scenario, old, new):
    scenario.with_name("echo.py").write_text(ECHO.replace(old, new))


@pytest.mark.parametrize("runtime", ["virtual", "processes"])
def test_a_message_that_does_not_fit_its_type_fails_alike_in_each_runtime(cli, echo, runtime):
    rewrite(echo, "Ping(node.now)", "Ping('soon' if node.now > 1 else node.now)")
    failed = cli("run", echo, "--runtime", runtime, "--workers=1")
    assert (failed.code, "echo.py, line 16" in failed.stderr, "sent_s" in failed.stderr) == (1, True, True)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('Address("d", "pong"), self', 'Address("e", "pong"), self', 'an agent on "e"'),
        ('Address("d", "pong"), self', 'Address("a", "ping"), self', "two agents"),
        ("    metric:", "    wait_s: float = 1\n    wait: int = 1\n    metric:", "both be set"),
        ("back = await node.inbox.get()", "node.inbox.get()", "line 17: node.inbox.get(…) does nothing"),
        ("back = await node.inbox.get()", "back = node.inbox.drain()", "line 15: this loop never waits"),
        ("    metric:", "    def __init__(self): pass\n    metric:", "Remove __init__"),
        ("yield netloop.Agent", "return netloop.Agent", "Use `yield`"),
        ('netloop.Address("d", "pong"), self', '"d", self', "an agent is netloop.Agent("),
    ],
)
def test_check_refuses_a_protocol_that_would_hang_or_lose_a_part(cli, echo, old, new, said):
    rewrite(echo, old, new)
    refused = cli("check", echo)
    assert (refused.code, said in refused.stderr) == (2, True), refused.stderr


def test_the_messages_of_a_failed_run_can_be_drawn(cli, echo, tmp_path):
    rewrite(echo, "self.metric, 1", "self.metric, 1 / (node.now < 0.99)")
    assert cli("run", echo, "--runtime=virtual", "--out", tmp_path).code == 1
    assert cli("timeline", tmp_path, "--for=5s", "--json").json["messages"] == 1 / 0.01  # one each 10 ms


def test_node_processes_load_no_heavy_library(virtual):
    folders = [virtual(name, {"duration": 1}).summary.out for name in ("mci", "pricing-onoff")]
    program = f"""
import sys
from netloop.deploy.runtimes.worker_main import WorkerConfig, load_scenario
for folder in {folders}:
    WorkerConfig(load_scenario(folder).scenario, None, "run").prepare()
print(*{{"scipy", "networkx", "matplotlib", "pandas", "numba"}} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout.split() == []


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        ("node.flows['a→d'].split({0: 0.6, 1: 0.4})", "weights are a list"),
        ("node.links['b'].counters().queue", "only packet links"),
        ("self.last = 1", "Agents share no state"),
    ],
)
def test_a_slip_that_would_give_a_wrong_result_fails_at_its_line(echo, tmp_path, slip, said):
    rewrite(echo, "node.record(self.metric, 1)", slip)
    with pytest.raises(netloop.RunError, match=rf"echo\.py, line 19.*{said}"):
        netloop.run(echo, runtime="virtual", out=tmp_path)
