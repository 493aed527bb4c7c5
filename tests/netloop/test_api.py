import asyncio
import subprocess
import sys

import networkx
import pytest

import netloop

# This script has no `if __name__ == "__main__"` guard, and it ends without stopping its last run.
SCRIPT = """
import sys, time
import netloop

with netloop.start(sys.argv[1], duration="1h", protocol="ecmp", asynchrony={"jitter": "1ms"}) as live:
    at_s = live.inject("cross", link=("b", "d"), rate="1000pps", for_="1h")
    while live.time_s < at_s + 6:
        time.sleep(0.05)
    offered = live.stop().frame("offered_pps").query("subject == 'b→d'")
print(offered.value.tail(4).mean())
print(netloop.sweep(sys.argv[1], {"protocol.name": ["ecmp"]}, seeds=2).frame("cost")["mean"][0])
forgotten = netloop.start(sys.argv[1], duration="1h", out="forgotten")
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_injects_sweeps_and_leaves_no_run_behind(write_scenario, diamond, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    command = [sys.executable, "script.py", write_scenario(diamond)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    # ECMP puts 3,000 of the demand's 6,000 packets a second on each path. With 1,000 of cross traffic, b→d is offered
    # 4,000. Without it, each of the four links has a utilisation of 0.6, and costs the square of that.
    assert list(map(float, done.stdout.split())) == pytest.approx([4000, 4 * 0.6**2], rel=0.05)
    assert netloop.open_run(tmp_path / "forgotten").summary["status"] == "stopped"


@pytest.mark.parametrize("runtime", ["virtual", "processes"])
def test_run_works_inside_a_running_event_loop_as_in_a_notebook(write_scenario, diamond, tmp_path, runtime):
    async def cell():
        return netloop.run(netloop.load(write_scenario(diamond)), duration=2, runtime=runtime, out=tmp_path)

    assert asyncio.run(cell()).summary["status"] == "completed"


def test_a_graph_with_tuples_for_nodes_is_a_topology():
    demands = [{"from": (0, 0), "to": (1, 1), "rate": "100Mbps"}]
    solution = netloop.solve({"topology": networkx.grid_2d_graph(2, 2)}, demands=demands)
    assert solution.metrics["cost"] == pytest.approx(1)


def test_solve_gives_the_optimum_of_a_bundled_scenario():
    assert netloop.solve("mci").metrics["cost"] == pytest.approx(8.619, rel=0.005)


def test_a_bad_setting_raises_an_input_error_that_names_its_key():
    with pytest.raises(netloop.InputError, match=r"asynchrony\.delay.*no unit"):
        netloop.load("mci", asynchrony={"delay": 5})


def test_a_sweeps_two_frames_can_be_joined(write_scenario, diamond, tmp_path):
    vary = {"asynchrony.loss": [0, "0.5"], "protocol.name": ["ecmp"]}
    swept = netloop.sweep(write_scenario(diamond), vary, seeds=1, duration=5, out=tmp_path)
    joined = swept.frame("cost").merge(swept.runs("cost"))
    assert list(joined["asynchrony.loss"]) == [0, 0.5]
    assert list(joined["mean"]) == list(joined["value"])  # with one seed, the mean is that run's value
    with pytest.raises(netloop.InputError, match='Did you mean "cost"'):
        swept.frame("cots")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("abr-three-node", {"protocol.name": "erica"}, "no use for levels in protocol.switches"),
        ("mate-paper", {"protocol.perturbation": 0.1}, "perturbation is unused"),
    ],
)
def test_an_option_that_does_nothing_gives_a_warning(name, settings, message):
    with pytest.warns(UserWarning, match=message):
        netloop.load(name, settings)
