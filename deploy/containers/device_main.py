"""The program that makes a host's TUN device, in a container that shares the host's network namespace."""

import socket
import sys
from ipaddress import IPv4Address

from netloop.deploy.hosts.tun import make_device


def main(socket_path: str, address: str, mtu_bytes: str) -> None:
    """Makes the device, and sends its descriptor to the launcher's socket."""
    device = make_device(IPv4Address(address), int(mtu_bytes))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as launcher:
        launcher.connect(socket_path)
        socket.send_fds(launcher, [b"."], [device])


if __name__ == "__main__":
    main(*sys.argv[1:])
