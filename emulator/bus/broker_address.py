"""A broker's address, and a connection to it."""

import logging
import os
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote, urlsplit

import aiomqtt

from netloop.emulator.bus.frames import read_directly
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.text import read_text

PASSWORD_VARIABLE = "NETLOOP_BROKER_PASSWORD"
PASSWORD_FILE_VARIABLE = "NETLOOP_BROKER_PASSWORD_FILE"
CA_VARIABLE = "NETLOOP_BROKER_CA"

_SILENT = logging.Logger("mqtt", logging.CRITICAL)  # every failure is also raised, and told once


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """The password comes from the environment. No message repeats the URL, which might hold one."""
        try:
            parts = urlsplit(url.strip() if "://" in url or ":" not in url else f"mqtt://{url.strip()}")
            host, port, tls = parts.hostname, parts.port, parts.scheme == "mqtts"
            if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or parts.path.strip("/"):
                raise ValueError
            host.encode("idna")
        except ValueError:
            raise InputError(
                "this is no broker address. Write mqtt://HOST:PORT, mqtts://USER@HOST:PORT, mosquitto or embedded.",
                "broker",
            ) from None
        if parts.password is not None:
            raise InputError(f"other users can see a password in an address. Put it in {PASSWORD_VARIABLE}.", "broker")
        user, password = parts.username and unquote(parts.username), given_password()
        return cls(host, port or (8883 if tls else 1883), tls, user or (password and "netloop"), password)

    @property
    def url(self) -> str:
        user = f"{quote(self.user, safe='')}@" if self.user else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}"

    @property
    def on_loopback(self) -> bool:
        return self.host in ("localhost", "::1") or self.host.startswith("127.")

    def client(self, identifier: str, receive: Callable[[str, bytes], None], timeout_s: float) -> aiomqtt.Client:
        """Messages go to `receive`, and `client.messages` only ever raises, on a disconnection."""
        client = aiomqtt.Client(
            self.host,
            self.port,
            identifier=identifier,
            timeout=timeout_s,
            logger=_SILENT,
            username=self.user,
            password=self.password,
            tls_context=_tls_context() if self.tls else None,
            # With Nagle's algorithm on, a small message can wait 40 ms.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        read_directly(client._client, receive)
        return client


def unreachable_error(broker: BrokerAddress, error: BaseException, otherwise: str = "") -> RunError:
    return RunError(
        f"cannot connect to the broker at {broker.url}: {error}. Check the address, that the broker is running, and "
        f"any password in {PASSWORD_VARIABLE}{otherwise}."
    )


def given_password() -> str | None:
    if not (file := os.environ.get(PASSWORD_FILE_VARIABLE)) or os.environ.get(PASSWORD_VARIABLE):
        return os.environ.get(PASSWORD_VARIABLE) or None
    return read_text(Path(file)).strip("\n")


def _tls_context() -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=os.environ.get(CA_VARIABLE) or None)
    except OSError as error:
        raise InputError(
            f"cannot load it ({error.strerror}). Give a PEM file of CA certificates.", CA_VARIABLE
        ) from None
