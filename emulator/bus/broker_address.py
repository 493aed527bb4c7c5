"""Where a broker is, and the credentials for it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote, urlsplit

from netloop.topologies.errors import InputError, RunError
from netloop.topologies.text import read_text

PASSWORD_VARIABLE = "NETLOOP_BROKER_PASSWORD"
PASSWORD_FILE_VARIABLE = "NETLOOP_BROKER_PASSWORD_FILE"
CA_VARIABLE = "NETLOOP_BROKER_CA"

_PLAIN_PORT = 1883
_TLS_PORT = 8883


@dataclass(frozen=True)
class BrokerAddress:
    """A broker's host and port, whether it uses TLS, and the login."""

    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Reads `mqtt://HOST:PORT`, `mqtts://USER@HOST:PORT` or `HOST:PORT`. The password comes from the environment.

        Raises InputError. Its message never repeats the URL, which might hold a password.
        """
        url = url.strip()
        if ":" in url and "://" not in url:
            url = f"mqtt://{url}"
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or parts.path.strip("/"):
                raise ValueError
            host.encode("idna")  # raises for a name that could not be looked up
        except ValueError:
            raise InputError(
                "this is no broker address. Write mqtt://HOST:PORT, mqtts://USER@HOST:PORT, mosquitto or embedded.",
                "broker",
            ) from None
        if parts.password is not None:
            raise InputError(f"other users can see a password in an address. Put it in {PASSWORD_VARIABLE}.", "broker")
        tls = parts.scheme == "mqtts"
        password = _password_from_environment()
        user = unquote(parts.username) if parts.username else None
        if password and not user:
            user = "netloop"  # MQTT sends a password only together with a user name
        return cls(host, port or (_TLS_PORT if tls else _PLAIN_PORT), tls, user, password)

    @property
    def url(self) -> str:
        """The address as `parse` reads it, without the password."""
        user = f"{quote(self.user, safe='')}@" if self.user else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}"

    @property
    def on_loopback(self) -> bool:
        """Whether the address names this machine's loopback interface, which a container cannot reach."""
        return self.host in ("localhost", "::1") or self.host.startswith("127.")


def tls_context() -> ssl.SSLContext:
    """Returns TLS settings that trust the CA file named in the environment, or else the system's certificates."""
    try:
        return ssl.create_default_context(cafile=os.environ.get(CA_VARIABLE) or None)
    except OSError as error:
        raise InputError(
            f"cannot load it ({error.strerror}). Give a PEM file of CA certificates.", CA_VARIABLE
        ) from None


def unreachable_error(broker: BrokerAddress, error: BaseException, otherwise: str = "") -> RunError:
    """Returns the error that tells a user of a failed connection. `otherwise` adds a further way out to its advice."""
    return RunError(
        f"cannot connect to the broker at {broker.url}: {error}. Check the address, that the broker is running, and "
        f"any password in {PASSWORD_VARIABLE}{otherwise}."
    )


def _password_from_environment() -> str | None:
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    if file := os.environ.get(PASSWORD_FILE_VARIABLE):
        return read_text(Path(file)).strip("\n")
    return None
