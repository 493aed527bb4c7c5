"""Input past a stated limit is refused, by a process that has little memory and processor time to spend on it."""

import os
import resource
import subprocess
import sys

import pytest

LINK = 'topology.links = [{ from = "a", to = "b" }]\n'
NODES = "10,000 nodes"
NESTED_ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))


def many(line):
    return "\n".join(map(line.format, range(1_500_000)))


FILES = {
    "64 MB": ("net.toml", lambda: "#" * (64 * 2**20 + 1), "64 MB"),
    "nested TOML": ("net.toml", lambda: "a = " + "[" * 10**6, "limit of 64"),
    "dotted TOML": ("net.toml", lambda: "a." * 10**6 + "a = 1", "limit of 64"),
    "nested JSON": ("net.json", lambda: '{"nodes":' + "[" * 10**6, "limit of 64"),
    "nested GML": ("net.gml", lambda: "graph [ " * 10**6, "limit of 64"),
    "nested XML": ("net.graphml", lambda: "<graphml>" * 10**6, "limit of 64"),
    "XML entities": ("net.graphml", lambda: f'<!DOCTYPE g [<!ENTITY e0 "ha">{NESTED_ENTITIES}]><g>&e10;</g>', "entit"),
    "nodes in TOML": ("net.toml", lambda: "topology.links = [" + many('{{ from = "{}", to = "0" }},') + "]", NODES),
    "nodes in CSV": ("net.csv", lambda: "from,to\n" + many("{},0"), NODES),
    "nodes in GML": ("net.gml", lambda: "graph [\n" + many("node [ id {} ]") + "]", NODES),
    "nodes in XML": ("net.graphml", lambda: "<graphml><graph>" + many('<node id="{}"/>'), NODES),
    "nodes in JSON": ("net.json", lambda: '{"links": [], "nodes": [' + many('{{"id": {}}},') + "0]}", NODES),
    "nodes in SNDlib": ("net.txt", lambda: "NODES (\n" + many("n{} ( 0 0 )") + ")", NODES),
    "nodes in REPETITA": ("net.graph", lambda: "NODES 1500000\n" + many("n{} 0 0"), NODES),
    "demands in a list": ("traffic.csv", lambda: "from,to,rate\n" + many("{},0,1bps"), "200,000"),
    "demands in a matrix": ("traffic.csv", lambda: "bps,a,b" + ("\na" + ",1" * 4000) * 4000, "200,000"),
    "generated nodes": ("net.toml", lambda: 'topology = { generator = "ring", size = 1_000_000_000 }', "10,000"),
    "demands": ("net.toml", lambda: LINK + '[[demands]]\nfrom = "a"\nto = "b"\nrate = 0\n' * 1_500_000, "200,000"),
    "gravity": ("net.toml", lambda: LINK + "traffic.gravity = 1_000_000_000", "200,000"),
}
COMMANDS = {
    "processes": (["run", "net.toml"], "--workers"),
    "containers": (["run", "net.toml", "--runtime=docker"], "--workers"),
    "seeds": (["sweep", "mci", "--seeds=1000000000"], "100,000"),
    "combinations": (
        ["sweep", "mci", *(f"--vary=demands.{n}.rate=1Mbps,2Mbps,3Mbps" for n in range(20))],
        "100,000",
    ),
    "periods": (["run", "mci", "--duration=1e12"], "100,000,000"),
}


def limit_memory_and_cpu():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


def refusal(folder, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", "netloop", *arguments],
        cwd=folder,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread would reserve memory
        preexec_fn=limit_memory_and_cpu,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr[-1000:]
    return done.stderr


@pytest.mark.parametrize("case", FILES)
@pytest.mark.slow
@pytest.mark.background
def test_a_file_past_a_limit_is_refused(case, tmp_path):
    name, content, said = FILES[case]
    (tmp_path / name).write_text(content())
    if name == "traffic.csv":
        (tmp_path / "net.toml").write_text(LINK + 'traffic.file = "traffic.csv"')
    assert said in refusal(tmp_path, "check", name.replace("traffic.csv", "net.toml"))
    (tmp_path / name).unlink()


@pytest.mark.parametrize("case", COMMANDS)
def test_a_command_past_a_limit_is_refused_before_it_writes(case, tmp_path):
    arguments, said = COMMANDS[case]
    (tmp_path / "net.toml").write_text('topology = { generator = "ring", size = 513 }\ntraffic.gravity = 1')
    assert said in refusal(tmp_path, *arguments)
    assert [file.name for file in tmp_path.iterdir()] == ["net.toml"]
