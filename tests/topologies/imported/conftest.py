"""Fixtures for the tests of importing networks and traffic."""

import pytest

from netloop.loader import load_scenario


@pytest.fixture(scope="module")
def save_file(tmp_path_factory):
    """Writes a text under a given name, and returns its path. All of a test module's files share one folder."""
    folder = tmp_path_factory.mktemp("files")

    def save(name, text, encoding="utf-8"):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return folder / name

    return save


@pytest.fixture(scope="module")
def triangle_csv(save_file):
    """The file `t.csv`, which has the links a–b at 10 Mbit/s, b–c at 20 and a–c at 30."""
    return save_file("t.csv", "from,to,capacity\na,b,10Mbps\nb,c,20Mbps\na,c,30Mbps\n")


@pytest.fixture(scope="module")
def load_file(save_file):
    """Saves a network's file, and returns what loading it gives. The keywords are keys of `[topology]`."""

    def load(name, text, **keys):
        return load_scenario(save_file(name, text), {f"topology.{key}": value for key, value in keys.items()})

    return load


@pytest.fixture(scope="session")
def capacities_mbps():
    """Returns the capacity of each of a scenario's directed links, by its ends."""

    def capacities_mbps(scenario):
        return {link.ends: link.capacity_bps / 1e6 for link in scenario.network.links}

    return capacities_mbps
