"""What the hosts of the `processes` runtime need from the system, and what this user lacks of it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from netloop.deploy.hosts.namespaces import HostError, namespace_hosts
from netloop.deploy.hosts.tun import CLONE_DEVICE
from netloop.topologies.errors import RunError
from netloop.topologies.hosts import DEFAULT_MTU_BYTES

# The settings that can keep a user from using user namespaces: the value that does so, and one that does not.
_SYSCTLS = {
    "user.max_user_namespaces": ("0", "15000"),
    "user.max_net_namespaces": ("0", "15000"),
    "kernel.unprivileged_userns_clone": ("0", "1"),  # Debian's
    "kernel.apparmor_restrict_unprivileged_userns": ("1", "0"),  # Ubuntu's, from 24.04
}


def missing() -> list[str]:
    """Returns a sentence or two for each thing that this user lacks, with its fix. It finds out by making a host."""
    if sys.platform != "linux":
        return ["Network namespaces exist only on Linux. Run netloop in a Linux virtual machine."]
    problems = []
    if device_problem := _device_problem():
        problems.append(device_problem)
    try:
        with namespace_hosts(["trial"], DEFAULT_MTU_BYTES, hosts_file=""):
            pass
    except HostError as error:
        is_explained = error.step == "device" and device_problem
        if not is_explained:
            problems.append(_trial_problem(error))
    return problems


def check_requirements() -> None:
    """Raises RunError if anything is `missing`."""
    if problems := missing():
        raise RunError(f"real hosts cannot run here. {' '.join(problems)}")


def _device_problem() -> str | None:
    try:
        os.close(os.open(CLONE_DEVICE, os.O_RDWR))
    except PermissionError:
        if os.access(CLONE_DEVICE, os.R_OK | os.W_OK):  # so it is not the file's mode that forbids it
            return f"A device policy forbids {CLONE_DEVICE}. Start a container with `--device {CLONE_DEVICE}`."
        return (
            f"This user may not open {CLONE_DEVICE}. Have root run `chmod 666 {CLONE_DEVICE}`, which is its usual "
            "mode, or use --runtime docker."
        )
    except OSError as error:
        return (
            f"There is no TUN driver at {CLONE_DEVICE} ({error.strerror}). Have root run `modprobe tun`, or start a "
            f"container with `--device {CLONE_DEVICE}`."
        )
    return None


def _trial_problem(error: HostError) -> str:
    """Explains why the trial failed. The settings only explain a failure, as a system may make exceptions to them."""
    if not error.step:
        return f"The program that makes the hosts failed ({error.cause}). Install netloop again."
    causes = []
    for name, (forbidding, allowing) in _SYSCTLS.items():
        applies = name.startswith("user.") or os.geteuid() != 0
        if applies and _read(Path("/proc/sys", *name.split("."))) == forbidding:
            causes.append(f"{name} is {forbidding}: have root run `sysctl -w {name}={allowing}`.")
    if "Seccomp:\t2" in _read(Path("/proc/self/status")):
        causes.append(
            "A seccomp filter is in force, as in a container: start that with `--security-opt seccomp=unconfined "
            "--security-opt apparmor=unconfined`."
        )
    if not causes:
        causes.append("A host needs a user namespace, outside any chroot, in which it can cover /run and /etc/hosts.")
    refusal = f"The system refuses to make a host's {error.step} ({error.cause})."
    return f"{refusal} {' '.join(causes)} Or use --runtime docker."


def _read(file: Path) -> str:
    with suppress(OSError):
        return file.read_text().strip()
    return ""
