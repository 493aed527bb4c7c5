"""A run as a Compose file, which also deploys as a Swarm stack. The launcher is one of its services."""

import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netloop.deploy import run_index
from netloop.deploy.containers import engine, spec
from netloop.deploy.plan import Plan
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies.errors import InputError

_JOIN_WALL_S = 90


def compose_file(plan: Plan, image: str, out: Path | None) -> dict[str, Any]:
    """The scenario and the password are its secrets. They are written to a folder that only this user can enter."""
    run, given = secrets.token_hex(6), plan.broker if isinstance(plan.broker, BrokerAddress) else None
    if given and given.on_loopback:
        raise InputError("services cannot reach this host's loopback. Give an address that they can.", "broker")
    url = given.url if given else spec.OWN_BROKER
    files = spec.files(plan.scenario, given or BrokerAddress("broker", 1883, password=secrets.token_hex(16)))
    shared = (out or Path("runs")).expanduser().absolute()
    try:
        shared.mkdir(parents=True, exist_ok=True)
        if out and any(shared.iterdir()):
            raise InputError(
                "this folder is not empty, and a run never overwrites. Choose another with --out.", str(out)
            )
        (private := run_index.home().parent / "compose" / run).mkdir(0o700, parents=True)
        for number, content in enumerate(files.values()):
            (private / str(number)).write_bytes(content)
            (private / str(number)).chmod(0o644)  # it is mounted as it is, for another user to read
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another folder.", error.filename) from None

    def service(role: str, command: list[str], *, again: bool = True) -> dict[str, Any]:
        return {
            "image": image,
            "command": command,
            "user": spec.NOBODY,
            "cap_drop": ["ALL"],
            "environment": spec.environment(files),
            "secrets": [{"source": f"{run}-{number}", "target": name} for number, name in enumerate(files)],
            "labels": {engine.RUN_LABEL: run, engine.ROLE_LABEL: role},
            "restart": "on-failure" if again else "no",
            "deploy": {
                "restart_policy": {"condition": "on-failure", "max_attempts": 8} if again else {"condition": "none"},
                "endpoint_mode": "dnsrr",  # straight to the broker: a virtual address needs IPVS in the kernel
            },
        }

    options = ["--runtime", "docker", "--external", run, "--broker", url, "--workers", str(plan.workers)]
    options += ["--out", str(shared)] if out else []
    launcher = service(
        "launcher", ["python3", "-m", "netloop", "run", f"{spec.FILES}/scenario.toml", *options], again=False
    )
    launcher |= {
        "user": f"{os.getuid()}:{os.getgid()}",
        "working_dir": str(shared if out else shared.parent),
        "volumes": [{"type": "bind", "source": str(shared), "target": str(shared)}],
        "stop_grace_period": "30s",
    }
    launcher["deploy"]["placement"] = {"constraints": ["node.role == manager"]}
    services = {"launcher": launcher} | ({} if given else {"broker": service("broker", spec.broker_command(run))})
    services |= {
        f"node-{n}": service("node", spec.node_command(run, n, url, _JOIN_WALL_S)) for n in range(plan.workers)
    }
    # A swarm's secrets cannot be changed, so each run's have their own names.
    sources = {f"{run}-{number}": {"file": str(private / str(number))} for number in range(len(files))}
    return {"version": "3.8", "services": services, "secrets": sources}


def to_yaml(document: dict[str, Any]) -> str:
    return "".join(_lines(document, 0))


def _lines(table: dict[str, Any], depth: int) -> Iterator[str]:
    """JSON is YAML, so only the outer levels are laid out. Compose would take a single $ for a variable."""
    for key, value in table.items():
        if isinstance(value, dict) and depth < 2:
            yield f"{'  ' * depth}{key}:\n"
            yield from _lines(value, depth + 1)
        else:
            yield f"{'  ' * depth}{key}: {json.dumps(value, ensure_ascii=False).replace('$', '$$')}\n"
