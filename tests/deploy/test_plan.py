import pytest

from netloop.deploy.plan import Plan
from netloop.topologies.errors import InputError


def test_more_than_512_processes_are_refused_in_favour_of_workers(read, diamond):
    scenario = read(diamond, {"topology.links": [{"from": n, "to": n + 1} for n in range(512)], "demands": []})
    with pytest.raises(InputError, match=r"limit is 512.*--workers"):
        Plan.of(scenario, "processes", None, None)
    assert Plan.of(scenario, "processes", 8, None).workers == 8
