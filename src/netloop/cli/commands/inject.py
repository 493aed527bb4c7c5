import json
from argparse import Namespace

from netloop.deploy.live import client
from netloop.topologies.settings import parse_setting


def main(options: Namespace) -> int:
    event = dict(map(parse_setting, options.keys)) | {"kind": options.kind}
    entry = client.find(options.run, "--run NAME")
    answer = client.inject(entry, event)
    if options.json:
        print(json.dumps({"run": entry.name} | answer, indent=2))
    else:
        print(f"{answer['event']['kind']} took effect in {entry.name} at {answer['at_s']:.3f} s")
    return 0
