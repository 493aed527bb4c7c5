import json
import sys
from argparse import Namespace

from netloop.cli import scenario_argument
from netloop.deploy.containers import engine
from netloop.deploy.containers.compose import compose_file, to_yaml
from netloop.deploy.containers.image import ensure_image
from netloop.deploy.plan import Plan


def main(options: Namespace) -> int:
    plan = Plan.of(scenario_argument.read(options).scenario, "docker", options.workers, options.broker)
    image = options.image or ensure_image(engine.connect(), lambda note: print(note, file=sys.stderr))
    document = compose_file(plan, image, options.out)
    print(json.dumps(document, indent=2).replace("$", "$$") if options.json else to_yaml(document).rstrip())
    return 0
