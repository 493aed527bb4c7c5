"""The scenarios that ship with netloop. The first line of each file is its title."""

from pathlib import Path


def bundled_files() -> dict[str, Path]:
    """Returns the file of each bundled scenario by the scenario's name, in alphabetical order."""
    return dict(sorted((file.stem, file) for file in Path(__file__).parent.glob("*.toml")))


def title(file: Path) -> str:
    """Returns the text of the comment on the file's first line, which `netloop list` shows."""
    return file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
