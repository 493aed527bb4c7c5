"""Writes the manual's two generated pages: the Python reference from docstrings, and the commands from their parser.

Run it with: uv run scripts/make_reference.py

The Python reference has exactly the names and members that tests/netloop/surface.txt pins.
"""

import argparse
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import griffe

from netloop.cli.arguments import parser

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Made by `uv run scripts/make_reference.py`. Edit the {source}, and not this page. -->"

PYTHON_INTRODUCTION = """\
# Python reference

These are netloop's public names, which keep working in later releases. Other modules and members may change.
[Running from Python](../guides/python.md), [Controllers](controllers.md) and [Learning](../guides/learning.md) show how
they work together."""

COMMANDS_INTRODUCTION = """\
# Commands

`netloop COMMAND --help` prints the same text. Every command also takes `--json`, and then prints its result as one JSON
object. [Running](../guides/running.md) has the exit codes."""

# The order of the Python reference. Every public name must stand here once.
SECTIONS = {
    "Running scenarios": "load solve run start attach sweep open_run Simulation",
    "Scenarios and results": "Scenario Result Solution SweepResult LiveRun InputError RunError",
    "Protocols": "Protocol Agent RoutingProtocol Measurement project RateProtocol LinkController LinkSample Probe",
    "Types of options": "Duration Delay Bps Pps Fraction Factor",
    "What an agent uses": "Node Flow Feedback Port Counters Network Link Message Address Inbox Delivery",
    "Congestion control": "CongestionControl Ack Reno Cubic Dctcp",
    "Learning": "envs.make envs.make_parallel CentralEnv PerDemandEnv Layout RoutingPolicy RatePolicy Learner",
}


def pages() -> dict[Path, str]:
    """Returns the text that each generated page should have."""
    return {ROOT / "docs/reference/python.md": python_page(), ROOT / "docs/reference/commands.md": commands_page()}


def python_page() -> str:
    """Returns the Python reference. Raises LookupError if a public name has no section or no description."""
    members = pinned_members()
    if misplaced := set(members) ^ {name for names in SECTIONS.values() for name in names.split()}:
        raise LookupError(f"SECTIONS in {__file__} and surface.txt disagree on {sorted(misplaced)}")
    package = griffe.load("netloop", search_paths=[ROOT / "src"], docstring_parser="google")
    contents = [(title, ", ".join(map(link, names.split()))) for title, names in SECTIONS.items()]
    blocks = [NOTICE.format(source="docstrings"), PYTHON_INTRODUCTION, table(("topic", "names"), contents)]
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            blocks += [with_links(block, set(members) - {name}) for block in entry(package, name, members[name])]
    return "\n\n".join(blocks) + "\n"


def pinned_members() -> dict[str, list[str]]:
    """Returns the public members of each public name."""
    members: dict[str, list[str]] = {}
    for line in (ROOT / "tests/netloop/surface.txt").read_text(encoding="utf-8").splitlines():
        kind, _, name = line.partition("(")[0].partition(" ")
        if kind == "name":
            members.setdefault(name, [])
        elif kind == "member":
            owner, member = name.split(".")
            members.setdefault(owner, []).append(member)
    return members


def entry(package: griffe.Module, name: str, members: list[str]) -> Iterator[str]:
    """Yields the Markdown blocks that describe one public name."""
    yield f"### {name}"
    is_exported = name.partition(".")[0] in package.members
    if is_exported:
        found = package[name].final_target if package[name].is_alias else package[name]
    else:
        (found,) = (candidate for candidate in classes_in(package) if candidate.name == name)

    if found.is_function:
        yield f"`netloop.{name}{signature(found)}`"
    yield from described(found)
    if not is_exported:
        yield "netloop makes these objects, so the class is not among the names that you import."
    if found.is_class:
        yield from described_members(found, members)


def classes_in(module: griffe.Module) -> Iterator[griffe.Class]:
    """Yields the classes that a module and its submodules define."""
    for member in module.members.values():
        if member.is_alias:
            continue
        if member.is_module:
            yield from classes_in(member)
        elif member.is_class:
            yield member


def described_members(owner: griffe.Class, names: list[str]) -> Iterator[str]:
    """Yields a table of the public attributes, and then each public method, in the order of the source."""
    attributes, methods = {}, {}
    for base in reversed([owner, *owner.mro()]):
        for section in base.docstring.parsed if base.docstring else ():
            if isinstance(section, griffe.DocstringSectionAttributes):
                attributes |= {item.name: item.description for item in section.value if item.name in names}
        for name, member in base.members.items():
            if name in names and member.docstring and member.is_function:
                methods[name] = member
            elif name in names and member.docstring:
                attributes[name] = member.docstring.value
    if missing := set(names) - {*attributes, *methods}:
        raise LookupError(f"no docstring of {owner.path} describes {sorted(missing)}")

    if attributes:
        yield table(("attribute", "meaning"), ((f"`{name}`", text) for name, text in attributes.items()))
    for name, method in methods.items():
        prefix = "async " if "async" in method.labels else ""
        yield f"#### `{prefix}{owner.name}.{name}{signature(method)}`"
        yield from described(method)


def signature(function: griffe.Function) -> str:
    """Returns the arguments without their annotations, many of which name types that are not public."""
    words: list[str] = []
    for parameter in function.parameters:
        if parameter.kind is griffe.ParameterKind.var_positional:
            words.append(f"*{parameter.name}")
        elif parameter.kind is griffe.ParameterKind.var_keyword:
            words.append(f"**{parameter.name}")
        elif parameter.name != "self":
            if parameter.kind is griffe.ParameterKind.keyword_only and not any(word[0] == "*" for word in words):
                words.append("*")
            words.append(parameter.name if parameter.default is None else f"{parameter.name}={parameter.default}")
    return f"({', '.join(words)})"


def described(found: griffe.Object) -> Iterator[str]:
    """Yields a docstring as Markdown blocks. It leaves the attributes to `described_members`."""
    if not found.docstring:
        raise LookupError(f"{found.path} has no docstring")
    for section in found.docstring.parse("google", returns_multiple_items=False, returns_named_value=False):
        match section:
            case griffe.DocstringSectionText():
                yield section.value
            case griffe.DocstringSectionParameters():
                yield table(("argument", "meaning"), ((f"`{item.name}`", item.description) for item in section.value))
            case griffe.DocstringSectionReturns():
                yield f"**Returns:** {one_line(section.value[0].description)}"
            case griffe.DocstringSectionRaises():
                yield "\n".join(f"- Raises `{item.annotation}`: {one_line(item.description)}" for item in section.value)
            case griffe.DocstringSectionAdmonition(title="Example"):
                code = section.value.description
                yield code if code.startswith("```") else f"```python\n{code}\n```"
            case griffe.DocstringSectionAttributes():
                pass
            case _:
                raise LookupError(f"the docstring of {found.path} has a section that {__file__} cannot write")


def with_links(block: str, names: set[str]) -> str:
    """Returns a block in which the public names and the manual's pages are links."""
    if block.startswith(("```", "#")):
        return block

    def linked(mention: re.Match[str]) -> str:
        name = mention[1] or mention[2]
        return f"[{mention[0]}](#{anchor(name)})" if name in names else mention[0]

    # A bare word in lower case is left alone, as `load` is more often an attribute than the function.
    block = re.sub(r"`netloop\.([\w.]+)`|`([A-Z]\w+)(?:\.\w+)?`", linked, block)
    return re.sub(r"docs/([\w/-]+\.md)", r"[\g<0>](../\1)", block)


def commands_page() -> str:
    """Returns the reference of the commands."""
    # argparse has no public way to list a parser's arguments.
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    contents = [(link(choice.dest), choice.help) for choice in commands._choices_actions]
    blocks = [NOTICE.format(source="help texts"), COMMANDS_INTRODUCTION, table(("command", "use it to"), contents)]
    for name, command in commands.choices.items():
        blocks += [f"## {name}", command.description]
        arguments = [
            (f"`{spelling(action)}`", f"{action.help} (required)" if is_required_flag(action) else action.help)
            for action in command._actions
            if action.dest not in ("help", "json") and action.help != argparse.SUPPRESS
        ]
        if arguments:
            blocks.append(table(("argument", "meaning"), arguments))
        blocks.append("\n".join(["```sh", *command.examples, "```"]))
    return "\n\n".join(blocks) + "\n"


def is_required_flag(action: argparse.Action) -> bool:
    """Returns whether the argument is a flag that cannot be left out."""
    return bool(action.option_strings) and action.required


def spelling(action: argparse.Action) -> str:
    """Returns an argument as one writes it, such as `--seed N`."""
    value = action.metavar or "|".join(action.choices or [action.dest.upper()])
    if not action.option_strings:
        return {"?": f"[{value}]", "*": f"[{value}…]", "+": f"{value}…"}.get(action.nargs, value)
    flag = action.option_strings[0]
    return flag if action.nargs == 0 else f"{flag} {value}"


def table(header: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    """Returns a Markdown table of two columns."""
    lines = ["| " + " | ".join(one_line(cell).replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|---|", *lines[1:]])


def one_line(text: str) -> str:
    """Returns the text without its line breaks."""
    return " ".join(text.split())


def link(heading: str) -> str:
    """Returns a link to a heading of the same page."""
    return f"[`{heading}`](#{anchor(heading)})"


def anchor(heading: str) -> str:
    """Returns the anchor that GitHub gives to a heading that is a Python name."""
    return heading.lower().replace(".", "")


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
