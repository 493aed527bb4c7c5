"""A long run in which nodes are killed and events are injected. NETLOOP_SOAK_S is its wall time in seconds."""

import os
import time
from pathlib import Path
from random import Random

import numpy as np
import psutil
import pytest

from netloop.analysis.store import read_records

WALL_S = float(os.environ.get("NETLOOP_SOAK_S", 1200))
SPEED = 3
NODES_TO_KILL = ("3", "6", "12")
EVENTS = (
    "cross link=3,12 rate=18Mbps for=20s",
    "link link=3,12 up=false for=10s",
    "crash node=7 for=10s",
    "partition nodes=1,2 for=5s",
    "asynchrony loss=0.2 jitter=300ms for=20s",
)


def resident_mb(process):
    return process.memory_info().rss / 2**20


@pytest.mark.soak
@pytest.mark.timeout(WALL_S + 300)
def test_memory_stays_flat_and_no_record_is_lost(detached, cli):
    run = detached("mci", "--duration=24h", f"--speed={SPEED}", "--set=events=[]")
    launcher = psutil.Process(run["pid"])
    random = Random(1)
    sizes_mb = []
    kills = 0
    until_s = time.monotonic() + WALL_S
    while time.monotonic() < until_s:
        time.sleep(10)
        children = [child for child in launcher.children(recursive=True) if child.status() != "zombie"]
        sizes_mb.append([resident_mb(launcher), max(map(resident_mb, children))])
        assert cli("inject", *random.choice(EVENTS).split()).code == 0
        if len(sizes_mb) % 3 == 0:
            title = f"netloop node {NODES_TO_KILL[kills % len(NODES_TO_KILL)]} "
            next(child for child in children if " ".join(child.cmdline()).startswith(title)).kill()
            kills += 1
    time.sleep(5)
    summary = cli("stop", "--json").json
    assert (summary["status"], len(summary["incidents"])) == ("stopped", kills)

    quarters = [part.max(axis=0) for part in np.array_split(np.array(sizes_mb), 4)]
    print("MB of the launcher and of its largest child, by quarter:", *quarters)
    assert (quarters[-1] < 1.1 * quarters[1]).all()

    seconds = np.arange(1, int(summary["duration_s"]))
    for link, series in read_records(Path(run["out"], "run.sqlite"))["utilisation"].items():
        missing_s = np.setdiff1d(seconds, series.times_s)
        for incident in summary["incidents"]:  # a killed node records nothing until it is back
            if link.partition("→")[0] in incident["nodes"]:
                missing_s = missing_s[(missing_s < incident["at_s"]) | (missing_s > incident["until_s"])]
        assert not len(missing_s), link
