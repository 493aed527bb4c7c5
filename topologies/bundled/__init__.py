"""The scenarios that ship with netloop. The first line of each file is its title."""

from pathlib import Path

_BY_PURPOSE = {
    "Lessons": ("lesson-queue", "lesson-flapping", "lesson-partition"),
    "Routing": ("mate", "mci", "mci-spsa", "abilene-day"),
    "Rate control": ("abr-dumbbell", "abr-mci", "rcp-dumbbell", "mci-joint"),
    "TCP and queues": ("bufferbloat", "incast", "mci-tcp", "beside-tcp"),
    "Real programs": ("mci-hosts",),
    "Published experiments on routing": ("mate-paper", "mci-paper"),
    "Published experiments on rate control": (
        *("abr-single", "abr-single-11", "abr-two-sources", "abr-two-node", "abr-three-node"),
        *("binary", "binary-efci"),
    ),
    "Published experiments on buffers and prices": ("buffer-ipa", "pricing-onoff", "pricing-two-class"),
}


def bundled_files() -> dict[str, Path]:
    """Returns the file of each bundled scenario by the scenario's name, in alphabetical order."""
    return dict(sorted((file.stem, file) for file in Path(__file__).parent.glob("*.toml")))


def bundled_groups() -> dict[str, dict[str, Path]]:
    """Returns all of `bundled_files` by purpose, in the order for a newcomer. A file with no purpose is in "Other"."""
    files = bundled_files()
    groups = {purpose: {name: files.pop(name) for name in names} for purpose, names in _BY_PURPOSE.items()}
    if files:
        groups["Other"] = files
    return groups


def title(file: Path) -> str:
    """Returns the text of the comment on the file's first line, which `netloop list` shows."""
    return file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
