"""The program of the embedded broker: iotcore's build of rumqttd, with Nagle's algorithm off."""

import logging
import signal
import socket
import sys
import time
from contextlib import suppress

from iotcore import IotCoreBroker


def main(config: str) -> None:
    logging.disable()  # rumqttd logs every packet as an error
    IotCoreBroker(config_path=config).start()
    deadline = time.monotonic() + 5
    while not _turn_nagle_off():
        if time.monotonic() > deadline:
            sys.exit("the embedded broker could not listen on its port")
        time.sleep(0.005)
    print("running", flush=True)
    signal.pause()


def _turn_nagle_off() -> bool:
    """rumqttd has no setting for it, but the sockets that it accepts inherit it from the one that it listens on."""
    for descriptor in range(3, 64):
        with suppress(OSError), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as found:
            found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # fails on all but TCP sockets
            if found.getsockname()[1]:
                return True
    return False


if __name__ == "__main__":
    main(sys.argv[1])
