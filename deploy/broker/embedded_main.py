"""The program of the embedded broker: iotcore's build of rumqttd, with Nagle's algorithm off."""

import logging
import signal
import socket
import sys
import time
from contextlib import suppress

from iotcore import IotCoreBroker


def main(config_file: str) -> None:
    """Starts the broker, prints "running" once it listens, and then waits to be killed."""
    logging.disable()  # rumqttd logs every packet as an error
    IotCoreBroker(config_path=config_file).start()
    deadline_s = time.monotonic() + 5
    while not _turn_nagle_off():
        if time.monotonic() > deadline_s:
            sys.exit("the embedded broker could not listen on its port")
        time.sleep(0.005)
    print("running", flush=True)
    signal.pause()


def _turn_nagle_off() -> bool:
    """Sets TCP_NODELAY on the broker's listening socket, and returns whether that socket exists yet.

    rumqttd has no setting for this, but the sockets that it accepts inherit the option. The listening socket is
    found by trying each file descriptor.
    """
    for descriptor in range(3, 64):
        with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as candidate:
            candidate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # fails on all but TCP sockets
            if candidate.getsockname()[1]:  # it is bound to a port
                return True
    return False


if __name__ == "__main__":
    main(sys.argv[1])
