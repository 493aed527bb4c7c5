"""`netloop compose`: prints a Docker Compose file that runs a scenario."""

import json
from argparse import Namespace

from netloop.cli import scenario_argument
from netloop.cli.output import print_status
from netloop.deploy.containers import engine
from netloop.deploy.containers.compose import compose_file, to_yaml
from netloop.deploy.containers.image import ensure_image
from netloop.deploy.plan import Plan
from netloop.topologies.errors import InputError


def main(options: Namespace) -> int:
    """Prints the file as YAML or JSON. Without `--image`, it first builds netloop's image if that is missing."""
    scenario = scenario_argument.load(options).scenario
    if scenario.hosts:
        raise InputError(
            "a Compose file cannot hold real hosts, because netloop itself has to hand their devices to the worker. "
            "Use `netloop run --runtime docker`, in which each host is a container.",
            "hosts",
        )
    plan = Plan.of(scenario, "docker", options.workers, options.broker)
    image = options.image or ensure_image(engine.connect(), print_status)
    document = compose_file(plan, image, options.out)
    if options.json:
        print(json.dumps(document, indent=2).replace("$", "$$"))  # Compose takes a single $ for a variable
    else:
        print(to_yaml(document).rstrip())
    return 0
