"""A host's view of the file system. It is the machine's, except for /proc, /sys, /run and the files that name hosts.

All of this happens in the host's own mount namespace, so the machine sees none of it.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from netloop.deploy.hosts.linux import (
    MS_BIND,
    MS_NODEV,
    MS_NOEXEC,
    MS_NOSUID,
    MS_RDONLY,
    MS_REC,
    MS_REMOUNT,
    MS_SLAVE,
    mount,
)

_KERNEL_FLAGS = MS_NOSUID | MS_NODEV | MS_NOEXEC
# The kernel lets root write to these even from a user namespace, and they change the whole machine.
_MACHINE_SETTINGS = ("/proc/sys", "/proc/sysrq-trigger", "/proc/irq", "/proc/bus", "/sys")
_HOST_SETTINGS = "/proc/sys/net"
_KEPT_IN_RUN = ("media", "wrappers")  # removable disks, and some of NixOS's programs
_OWN_FILES = Path("/run/netloop")


def make_private_view(host_name: str, hosts_file: str) -> None:
    """Mounts what is the host's own. Call it from the first process of the host's PID namespace."""
    mount("", "/", MS_REC | MS_SLAVE)
    _mount_proc_and_sys()
    _empty_run()
    _replace("/etc/hosts", hosts_file)
    # A host works without the rest, as it has no route to a name server and no socket of a local resolver.
    with suppress(OSError):
        _replace("/etc/hostname", f"{host_name}\n")
    with suppress(OSError):
        _replace("/etc/resolv.conf", "# A host has no name server. Its names are in /etc/hosts.\n")
    with suppress(OSError):
        name_services = Path("/etc/nsswitch.conf").read_text(errors="replace")
        _replace("/etc/nsswitch.conf", re.sub(r"(?m)^\s*hosts:.*$", "hosts: files", name_services))


def _mount_proc_and_sys() -> None:
    """Shows the host its own processes and interfaces, and lets it change no settings but its own network's."""
    for file_system, target in (("proc", "/proc"), ("sysfs", "/sys")):
        with suppress(PermissionError):  # the kernel refuses inside a container that hides parts of them
            mount(file_system, target, _KERNEL_FLAGS, file_system)
    mount(_HOST_SETTINGS, _HOST_SETTINGS, MS_BIND | MS_REC)  # as a mount of its own, it stays writable
    for path in filter(os.path.exists, _MACHINE_SETTINGS):
        mount(path, path, MS_BIND | MS_REC)
        mount("", path, MS_BIND | MS_REMOUNT | MS_RDONLY | _KERNEL_FLAGS)


def _empty_run() -> None:
    """Hides /run, which has the sockets of the machine's services, such as its resolver, D-Bus and Docker."""
    machines_run = os.open("/run", os.O_RDONLY)
    mount("tmpfs", "/run", MS_NOSUID | MS_NODEV, "tmpfs", "mode=755")
    with os.scandir(machines_run) as entries:
        for entry in entries:
            path = Path("/run", entry.name)
            if entry.is_symlink():  # NixOS reaches all its programs through one
                path.symlink_to(os.readlink(entry.name, dir_fd=machines_run))
            elif entry.name in _KEPT_IN_RUN:
                path.mkdir()
                mount(f"/proc/self/fd/{machines_run}/{entry.name}", str(path), MS_BIND | MS_REC)
    os.close(machines_run)
    with suppress(FileExistsError):
        Path("/run/lock").mkdir()
        Path("/run/lock").chmod(0o1777)
    _OWN_FILES.mkdir(exist_ok=True)


def _replace(path: str, text: str) -> None:
    """Covers a file with one of the host's own."""
    target = Path(path).resolve()
    if target.is_relative_to("/run"):  # a link into the folder that is now empty, as systemd-resolved makes
        target.parent.mkdir(parents=True, exist_ok=True)
        target.touch()
    own = _OWN_FILES / Path(path).name
    own.write_text(text)
    mount(str(own), str(target), MS_BIND)
