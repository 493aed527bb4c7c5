"""A real host's network device: a TUN, whose packets the worker carries through the emulated links."""

import fcntl
import os
import struct
from ipaddress import IPv4Address

from netloop.topologies.addresses import NETWORK

CLONE_DEVICE = "/dev/net/tun"

_INTERFACE = "eth0"
_QUEUE_PACKETS = 20_000  # so that packets are dropped only by the emulated links, even if the worker is late

# From linux/if_tun.h and linux/if_link.h.
_TUNSETIFF = 0x400454CA
_IFF_TUN = 0x0001
_IFF_NO_PI = 0x1000
_IN6_ADDR_GEN_MODE_NONE = 1


def make_device(address: IPv4Address, mtu_bytes: int) -> int:
    """Makes `eth0` in this process's network namespace, brings it and `lo` up, and returns its descriptor.

    The device lasts until the last copy of the descriptor is closed. The caller needs CAP_NET_ADMIN in the namespace.
    Raises OSError if the system refuses.
    """
    device = os.open(CLONE_DEVICE, os.O_RDWR)
    try:
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", _INTERFACE.encode(), _IFF_TUN | _IFF_NO_PI))
        _configure(address, mtu_bytes)
    except OSError:
        os.close(device)
        raise
    return device


def _configure(address: IPv4Address, mtu_bytes: int) -> None:
    """Sets the interfaces up through netlink alone, because /proc/sys is read-only in a container."""
    from pyroute2 import IPRoute, NetlinkError  # it is slow to load, and is installed only on Linux

    try:
        with IPRoute() as netlink:
            (loopback,) = netlink.link_lookup(ifname="lo")
            (interface,) = netlink.link_lookup(ifname=_INTERFACE)
            netlink.link("set", index=interface, mtu=mtu_bytes, txqlen=_QUEUE_PACKETS)
            # With segmentation offload, TCP saves packets up, and each batch would reach the first link in one instant.
            netlink.link("set", index=interface, gso_max_segs=1)
            # Without a link-local address, IPv6 sends no router solicitations. It is absent from some kernels, and
            # from any device whose MTU is below 1,280 bytes.
            if netlink.link("get", index=interface)[0].get(("af_spec", "af_inet6")):
                no_address = {"attrs": [("IFLA_INET6_ADDR_GEN_MODE", _IN6_ADDR_GEN_MODE_NONE)]}
                netlink.link("set", index=interface, IFLA_AF_SPEC={"attrs": [("AF_INET6", no_address)]})
            netlink.addr("add", index=interface, address=str(address), prefixlen=NETWORK.prefixlen)  # and its route
            netlink.link("set", index=loopback, state="up")
            netlink.link("set", index=interface, state="up")
    except NetlinkError as error:
        raise OSError(error.code, os.strerror(error.code)) from None
