"""Where a sweep keeps what its real hosts wrote."""

from collections.abc import Mapping
from pathlib import Path

from netloop.analysis.folder import slug
from netloop.analysis.sweep_folder import setting_text


def hosts_folder(sweep_path: Path, number: int, combination: Mapping[str, object], seed: int) -> Path:
    """Returns where a sweep keeps the hosts' files of one run, as in `hosts/2-10ms-codel/seed-1`.

    `number` is that of the combination, which counts from 1 in the name, as the rows of a table do.
    """
    values = "-".join(map(setting_text, combination.values()))
    return sweep_path / "hosts" / slug(f"{number + 1}-{values}") / f"seed-{seed}"
