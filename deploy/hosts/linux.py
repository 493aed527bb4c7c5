"""The system calls for namespaces, mounts and capabilities, which Python 3.11 lacks. Each raises OSError on failure."""

import ctypes
import os
from collections.abc import Collection

# The namespaces of a host, by their names in /proc/PID/ns, with their flags from linux/sched.h. The user namespace is
# first, as it gives the right to enter the others. The mount namespace is last, as it replaces /proc.
NAMESPACES = {
    "user": 0x1000_0000,
    "net": 0x4000_0000,
    "uts": 0x0400_0000,
    "pid_for_children": 0x2000_0000,
    "mnt": 0x0002_0000,
}

# From linux/mount.h.
MS_RDONLY = 0x1
MS_NOSUID = 0x2
MS_NODEV = 0x4
MS_NOEXEC = 0x8
MS_REMOUNT = 0x20
MS_BIND = 0x1000
MS_REC = 0x4000
MS_SLAVE = 0x8_0000

# From linux/capability.h.
CAP_NET_BIND_SERVICE = 10
CAP_NET_ADMIN = 12
CAP_NET_RAW = 13
CAP_SYS_ADMIN = 21
_CAPABILITY_VERSION_3 = 0x2008_0522

# From linux/prctl.h.
_PR_SET_PDEATHSIG = 1
_PR_CAPBSET_DROP = 24
_PR_CAP_AMBIENT = 47
_PR_CAP_AMBIENT_RAISE = 2

_libc = ctypes.CDLL(None, use_errno=True)


def unshare() -> None:
    """Moves this process into a new namespace of each kind. Its next child is the first in the new PID namespace."""
    _check(_libc.unshare(sum(NAMESPACES.values())))


def enter_namespaces_of(pid: int) -> None:
    """Moves this process into the namespaces that another has made with `unshare`."""
    for name, flag in NAMESPACES.items():
        with open(f"/proc/{pid}/ns/{name}", "rb") as namespace:
            _check(_libc.setns(namespace.fileno(), flag))


def mount(source: str, target: str, flags: int, file_system: str = "", options: str = "") -> None:
    """Calls mount(2)."""
    paths = os.fsencode(source), os.fsencode(target)
    _check(_libc.mount(*paths, file_system.encode(), ctypes.c_ulong(flags), options.encode()), target)


def signal_when_parent_ends(signal_number: int) -> None:
    """Has the kernel send this process a signal when the thread that started it ends, however that happens."""
    _prctl(_PR_SET_PDEATHSIG, signal_number)


def withhold_capability(capability: int) -> None:
    """Keeps a capability from every program that this process goes on to execute, even if it runs as root."""
    _prctl(_PR_CAPBSET_DROP, capability)


def pass_on_capabilities(capabilities: Collection[int]) -> None:
    """Makes these capabilities ambient, so that the programs of a user other than root inherit them."""
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    sets = (ctypes.c_uint32 * 6)()  # effective, permitted and inheritable for capabilities 0-31, and again for 32-63
    _check(_libc.capget(header, sets))
    sets[2] = sum(1 << capability for capability in capabilities)  # only an inheritable capability can be ambient
    _check(_libc.capset(header, sets))
    for capability in capabilities:
        _prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE, capability)


def _prctl(option: int, second: int, third: int = 0) -> None:
    _check(_libc.prctl(option, *map(ctypes.c_ulong, (second, third, 0, 0))))


def _check(result: int, path: str | None = None) -> None:
    if result < 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code), path)
