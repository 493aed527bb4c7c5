import importlib
import pkgutil

import pytest

import netloop.agents
from netloop.agents.routing.polling import Poll
from netloop.emulator.bus.messages import Message, message_type, type_name


def define(module, name):
    return type(Message)(name, (Message,), {"__module__": module, "__annotations__": {"number": int}})


def test_a_second_built_in_message_of_one_name_is_refused_and_the_first_stays():
    with pytest.raises(TypeError, match=r"netloop\.agents\.other\.Poll and netloop\.agents\.routing\..*Rename one"):
        define("netloop.agents.other", "Poll")
    assert message_type("Poll") is Poll


def test_the_messages_of_all_built_in_protocols_can_be_loaded_into_one_process():
    """A run loads only its own protocol, so nothing else would notice a clash between two of them."""
    for package in (netloop.agents, netloop.emulator):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in ("Poll", "ForwardRm", "Request", "Packets"):
        assert message_type(name).__module__.startswith("netloop.")


def test_a_users_message_may_share_a_built_in_name_and_may_be_defined_again():
    define("notebook", "Poll")
    again = define("notebook", "Poll")
    assert message_type(type_name(again)) is again
    assert message_type("Poll") is Poll
