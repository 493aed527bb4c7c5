"""The address of a demand's source agent, which is the same in every family of protocols."""

from netloop.emulator.bus.messages import Address
from netloop.topologies.network import Network


def source_address(network: Network, demand: str) -> Address:
    """Returns the address of the agent that splits or limits a demand. It runs on the demand's first node."""
    return Address(network.paths[demand][0][0], f"source {demand}")
