"""Describes a run as a Compose file, which also deploys as a Swarm stack. The launcher is one of its services."""

import json
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netloop.deploy import run_index
from netloop.deploy.containers import engine, spec
from netloop.deploy.plan import Plan
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies.errors import InputError

_JOIN_WALL_S = 90  # how long a node waits for the launcher's service


def compose_file(plan: Plan, image: str, out: Path | None) -> dict[str, Any]:
    """Returns the Compose document of a run whose folder is `out`, or else a new one under `runs`.

    The scenario and the password are the document's secrets. This writes them to a folder that only the user can enter.
    Raises InputError if the broker is on loopback, if `out` is not empty, or if a folder cannot be written.
    """
    run_id = secrets.token_hex(6)
    users_broker = plan.broker if isinstance(plan.broker, BrokerAddress) else None
    if users_broker and users_broker.on_loopback:
        raise InputError("services cannot reach this machine's loopback. Give an address that they can.", "broker")
    broker_url = users_broker.url if users_broker else spec.BROKER_CONTAINER_URL
    broker = users_broker or BrokerAddress("broker", spec.BROKER_PORT, password=secrets.token_hex(16))
    files = spec.container_files(plan.scenario, broker)
    try:
        mounted = _make_mounted_folder(out)
        secret_files = _write_secrets(run_id, files)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another folder.", error.filename) from None

    template = _ServiceTemplate(run_id, image, files)
    services = {"launcher": _launcher_service(template, plan.workers, broker_url, mounted, is_run_folder=bool(out))}
    if not users_broker:
        services["broker"] = template.service("broker", spec.broker_command(run_id))
    for worker in range(plan.workers):
        command = spec.node_command(run_id, worker, broker_url, _JOIN_WALL_S)
        services[f"node-{worker}"] = template.service("node", command)
    sources = {template.secret_name(number): {"file": str(file)} for number, file in enumerate(secret_files)}
    return {"version": "3.8", "services": services, "secrets": sources}


def _make_mounted_folder(out: Path | None) -> Path:
    """Makes and returns this machine's folder that the launcher's service writes to."""
    folder = (out or Path("runs")).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if out and any(folder.iterdir()):
        raise InputError("this folder is not empty, and a run never overwrites. Choose another with --out.", str(out))
    return folder


def _write_secrets(run_id: str, files: dict[str, bytes]) -> list[Path]:
    """Writes the files into a new private folder beside the run index, and returns their paths in the same order."""
    folder = run_index.index_folder().parent / "compose" / run_id
    folder.mkdir(0o700, parents=True)
    paths = []
    for number, content in enumerate(files.values()):
        path = folder / str(number)
        path.write_bytes(content)
        path.chmod(0o644)  # it is mounted with this mode, and the containers run as another user
        paths.append(path)
    return paths


@dataclass(frozen=True)
class _ServiceTemplate:
    """What all services of one run have in common."""

    run_id: str
    image: str
    files: dict[str, bytes]

    def secret_name(self, number: int) -> str:
        return f"{self.run_id}-{number}"  # a swarm's secrets cannot be changed, so each run needs its own names

    def service(self, role: str, command: list[str], *, restart: bool = True) -> dict[str, Any]:
        restart_policy = {"condition": "on-failure", "max_attempts": 8} if restart else {"condition": "none"}
        return {
            "image": self.image,
            "command": command,
            "user": spec.NOBODY,
            "cap_drop": ["ALL"],
            "environment": spec.environment(self.files),
            "secrets": [{"source": self.secret_name(number), "target": name} for number, name in enumerate(self.files)],
            "labels": {engine.RUN_LABEL: self.run_id, engine.ROLE_LABEL: role},
            "restart": "on-failure" if restart else "no",
            "deploy": {
                "restart_policy": restart_policy,
                "endpoint_mode": "dnsrr",  # reach the broker directly, as a virtual address needs IPVS in the kernel
            },
        }


def _launcher_service(
    template: _ServiceTemplate, workers: int, broker_url: str, mounted: Path, *, is_run_folder: bool
) -> dict[str, Any]:
    """Returns the launcher's service. `mounted` is either the run folder itself, or the `runs` folder above it."""
    command = ["python3", "-m", "netloop", "run", f"{spec.FILES_FOLDER}/scenario.toml", "--runtime", "docker"]
    command += ["--external", template.run_id, "--broker", broker_url, "--workers", str(workers)]
    if is_run_folder:
        command += ["--out", str(mounted)]
    service = template.service("launcher", command, restart=False)
    service |= _as_the_hosts_user()
    service |= {
        "working_dir": str(mounted if is_run_folder else mounted.parent),
        "volumes": [{"type": "bind", "source": str(mounted), "target": str(mounted)}],
        "stop_grace_period": "30s",
    }
    service["deploy"]["placement"] = {"constraints": ["node.role == manager"]}
    return service


def _as_the_hosts_user() -> dict[str, str]:
    """Returns the keys with which a service is this user on this machine, and so can write to the user's folders."""
    options = engine.security_options()
    if "rootless" in options:  # such an engine maps a container's root to the user, and other ids to unused ones
        return {"user": "0:0"}
    keys = {"user": f"{os.getuid()}:{os.getgid()}"}
    if "userns" in options:  # with `userns-remap`, no id in a container is the user's, unless the service opts out
        keys["userns_mode"] = "host"
    return keys


def to_yaml(document: dict[str, Any]) -> str:
    """Returns a Compose document as YAML text."""
    return "".join(_yaml_lines(document, 0))


def _yaml_lines(table: dict[str, Any], depth: int) -> Iterator[str]:
    """Yields the outer levels as indented lines. Deeper values are written as JSON, which is valid YAML."""
    indent = "  " * depth
    for key, value in table.items():
        if isinstance(value, dict) and depth < 2:
            yield f"{indent}{key}:\n"
            yield from _yaml_lines(value, depth + 1)
        else:
            text = json.dumps(value, ensure_ascii=False).replace("$", "$$")  # Compose takes a single $ for a variable
            yield f"{indent}{key}: {text}\n"
