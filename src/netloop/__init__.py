"""netloop: an emulator for feedback control of networks.

The names in `__all__` are the public interface. Each is loaded when first used, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from netloop.agents.protocol import Protocol as Protocol
    from netloop.agents.routing.overlay import Measurement as Measurement
    from netloop.agents.routing.protocol import RoutingProtocol as RoutingProtocol
    from netloop.agents.routing.simplex import project as project
    from netloop.agents.scoring.evaluator import Solution as Solution
    from netloop.api import attach as attach
    from netloop.api import load as load
    from netloop.api import open_run as open_run
    from netloop.api import run as run
    from netloop.api import solve as solve
    from netloop.api import start as start
    from netloop.api import sweep as sweep
    from netloop.deploy.simulation import Simulation as Simulation
    from netloop.emulator.bus.messages import Address as Address
    from netloop.emulator.bus.messages import Message as Message
    from netloop.emulator.flow import Flow as Flow
    from netloop.emulator.node import Agent as Agent
    from netloop.emulator.node import Node as Node
    from netloop.handles import LiveRun as LiveRun
    from netloop.handles import Result as Result
    from netloop.handles import SweepResult as SweepResult
    from netloop.topologies.errors import InputError as InputError
    from netloop.topologies.errors import RunError as RunError
    from netloop.topologies.network import Network as Network
    from netloop.topologies.scenario import Scenario as Scenario
    from netloop.topologies.units import Bps as Bps
    from netloop.topologies.units import Delay as Delay
    from netloop.topologies.units import Duration as Duration
    from netloop.topologies.units import Factor as Factor
    from netloop.topologies.units import Fraction as Fraction
    from netloop.topologies.units import Pps as Pps

_MODULES = {
    "api": "attach load open_run run solve start sweep",
    "deploy.simulation": "Simulation",
    "handles": "LiveRun Result SweepResult",
    "agents.protocol": "Protocol",
    "agents.scoring.evaluator": "Solution",
    "agents.routing.protocol": "RoutingProtocol",
    "agents.routing.overlay": "Measurement",
    "agents.routing.simplex": "project",
    "emulator.flow": "Flow",
    "emulator.node": "Agent Node",
    "emulator.bus.messages": "Address Message",
    "topologies.network": "Network",
    "topologies.units": "Bps Delay Duration Factor Fraction Pps",
    "topologies.errors": "InputError RunError",
    "topologies.scenario": "Scenario",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'netloop' has no attribute {name!r}")
        return getattr(import_module(f"netloop.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
