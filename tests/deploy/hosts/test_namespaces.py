"""What a host of the `processes` runtime sees, and what it cannot reach. No run is needed for this."""

import os
import select
import shutil
import socket
import subprocess
import sys
from ipaddress import IPv4Address
from pathlib import Path

import psutil
import pytest

from netloop.deploy.hosts.namespaces import namespace_hosts

pytestmark = pytest.mark.xdist_group("namespaces")

HOSTS_FILE = "127.0.0.1 localhost\n10.0.0.1 left\n10.0.0.2 right\n"

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="this concerns only root")


def machine():
    """What a host could be suspected of changing. Docker's interfaces are left out, as other tests make some."""
    own = [name for _, name in socket.if_nameindex() if not name.startswith(("veth", "br-", "docker"))]
    return {
        "name": socket.gethostname(),
        "addresses": {name: psutil.net_if_addrs().get(name) for name in own},
        "mtus": {name: psutil.net_if_stats()[name].mtu for name in own},
        "routes": [line for line in Path("/proc/net/route").read_text().splitlines() if line.split()[0] in own],
        "files": [Path(file).read_bytes() for file in ("/etc/hosts", "/proc/sys/net/ipv4/ping_group_range")],
        "has_own_files": Path("/run/netloop").exists(),
    }


@pytest.fixture(scope="module")
def machine_before(real_hosts):
    return machine()


@pytest.fixture(scope="module")
def hosts(machine_before):
    with namespace_hosts(["left", "right"], 1400, HOSTS_FILE) as started:
        yield started


def on(host, *arguments, **options):
    return subprocess.run([*host.enter, *arguments], capture_output=True, text=True, timeout=60, **options)


def python_on(host, code):
    return on(host, sys.executable, "-S", "-c", f"import os, socket\n{code}")


def test_a_host_has_its_name_lo_and_eth0_and_one_route(hosts):
    seen = on(hosts[1], "sh", "-c", "uname -n; ls /sys/class/net; cd /sys/class/net/eth0; cat mtu tx_queue_len")
    assert seen.stdout.split() == ["right", "eth0", "lo", "1400", "20000"]
    _, *routes = map(str.split, on(hosts[1], "cat", "/proc/net/route").stdout.splitlines())
    assert [(route[0], route[1], route[7]) for route in routes] == [("eth0", "0000000A", "000000FF")]  # 10.0.0.0/8


def test_a_host_sees_only_its_own_processes(hosts):
    seen = python_on(hosts[0], "print(os.getpid(), *filter(str.isdecimal, os.listdir('/proc')))")
    own, *every = seen.stdout.split()
    assert every == ["1", own]


def test_the_device_gives_the_hosts_packets_and_nothing_else(hosts):
    python_on(hosts[0], "socket.socket(type=socket.SOCK_DGRAM).sendto(b'hello', ('right', 9))")
    packet = os.read(hosts[0].device, 2000)
    assert (IPv4Address(packet[12:16]), IPv4Address(packet[16:20])) == tuple(map(IPv4Address, ["10.0.0.1", "10.0.0.2"]))
    assert packet[28:] == b"hello"  # after the headers of IP and UDP
    assert select.select([host.device for host in hosts], [], [], 0)[0] == []
    assert "eth0" not in on(hosts[0], "cat", "/proc/net/if_inet6").stdout


def test_a_host_cannot_reach_a_listener_on_the_machines_loopback(hosts):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert (
            "ConnectionRefusedError"
            in python_on(hosts[0], f"socket.create_connection({listener.getsockname()})").stderr
        )
        socket.create_connection(listener.getsockname()).close()  # it does listen


def test_a_host_has_no_resolver_and_no_sockets_of_services(hosts):
    assert on(hosts[0], "cat", "/etc/hosts").stdout == HOSTS_FILE
    assert on(hosts[0], "grep", "-c", "^nameserver", "/etc/resolv.conf").stdout == "0\n"
    assert on(hosts[0], "grep", "^hosts:", "/etc/nsswitch.conf").stdout == "hosts: files\n"
    assert on(hosts[0], "find", "/run", "-xdev", "-type", "s").stdout == ""


def test_a_program_has_the_callers_folder_and_variables_but_no_proxy(hosts, tmp_path):
    variables = os.environ | {"http_proxy": "x", "ALL_PROXY": "x", "PYTHONSAFEPATH": "1", "KEPT": "kept"}
    line = 'echo "$http_proxy$ALL_PROXY$PYTHONSAFEPATH$KEPT" > written'
    on(hosts[0], "sh", "-c", line, cwd=tmp_path, env=variables)
    assert (tmp_path / "written").read_text() == "kept\n"


def test_a_program_starts_with_no_signal_ignored_or_blocked_by_python(hosts):
    assert on(hosts[0], "sh", "-c", "yes | head -1").stderr == ""  # with SIGPIPE ignored, `yes` would complain
    assert int(on(hosts[0], "grep", "SigBlk", "/proc/self/status").stdout.split()[1], 16) == 0


@as_root
def test_root_may_set_its_hosts_network_but_not_the_machine(hosts):
    paths = ["/proc/sys/net/ipv4/tcp_ecn", "/proc/sys/vm/swappiness", "/sys/kernel"]
    seen = python_on(hosts[0], f"print(*(os.access(path, os.W_OK) for path in {paths}))")
    assert seen.stdout.split() == ["True", "False", "False"]
    capabilities = int(on(hosts[0], "grep", "CapBnd", "/proc/self/status").stdout.split()[1], 16)
    assert not capabilities & 1 << 21  # CAP_SYS_ADMIN, which could mount them anew


@as_root
def test_a_program_of_roots_can_switch_user_and_still_use_port_80(hosts):
    code = "os.setgroups([]); os.setgid(1234); os.setuid(1234); socket.socket().bind((b'left', 80)); print(os.getuid())"
    assert python_on(hosts[0], code).stdout == "1234\n"


@pytest.mark.skipif(not shutil.which("ip"), reason="iproute2 is not on the PATH")
def test_the_machine_is_unchanged_while_hosts_run(hosts, machine_before):
    assert on(hosts[1], "ip", "address", "add", "10.9.9.9/32", "dev", "lo").returncode == 0
    assert machine() == machine_before
