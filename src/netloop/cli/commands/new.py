import json
import shlex
from argparse import Namespace
from importlib.resources import files

from netloop.topologies.errors import InputError


def main(options: Namespace) -> int:
    folder, names = options.name.expanduser(), ("scenario.toml", "controller.py")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any((folder / name).exists() for name in names):
            raise InputError(
                "it already holds a starter, which is never overwritten. Choose another name.", str(folder)
            )
        for name in names:
            text = files("netloop.starter").joinpath(name).read_text()
            title = f"name = {json.dumps(folder.resolve().name, ensure_ascii=False)}\nduration ="
            (folder / name).write_text(text.replace("duration =", title), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another name.", str(folder)) from None
    written = {"scenario": str(folder / names[0]), "controller": str(folder / names[1])}
    words = f"Wrote {' and '.join(written.values())}. Try: netloop run {shlex.quote(written['scenario'])}"
    print(json.dumps(written) if options.json else words)
    return 0
