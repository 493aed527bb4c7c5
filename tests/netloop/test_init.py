import ast
from importlib import import_module
from pathlib import Path

import pytest

import netloop


def imports_for_type_checkers():
    """Returns (module, alias) for each name that `netloop/__init__.py` imports under `if TYPE_CHECKING:`."""
    statements = ast.parse(Path(netloop.__file__).read_text(encoding="utf-8")).body
    [block] = [node for node in statements if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    return [(statement.module, alias) for statement in block.body for alias in statement.names]


def test_type_checkers_see_exactly_the_public_names():
    # Only a name that is imported with `as` counts as exported.
    exported = [alias.asname for _, alias in imports_for_type_checkers() if alias.asname == alias.name]
    assert sorted(exported) == netloop.__all__


def test_type_checkers_see_the_same_objects_as_a_running_program():
    for module, alias in imports_for_type_checkers():
        assert getattr(netloop, alias.name) is getattr(import_module(module), alias.name)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'rnu'"):
        netloop.rnu  # noqa: B018
