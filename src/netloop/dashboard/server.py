"""Serves the page on loopback.

Another site open in the same browser can reach loopback too. So every request must name this server as its Host, data
needs the token, and an event must also come from this page's Origin.
"""

import importlib.util
import json
import math
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from netloop.analysis.folder import RunFolder
from netloop.dashboard.feed import Feed
from netloop.deploy.injection import MOST_EVENT_BYTES
from netloop.deploy.live import client
from netloop.deploy.run_index import Entry
from netloop.topologies.errors import InputError, RunError

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def _files() -> dict[str, Path]:
    plotly, here = importlib.util.find_spec("plotly"), Path(__file__).parent
    assert plotly
    assert plotly.origin
    own = {f"/{file.name}": file for file in here.iterdir() if file.suffix in _TYPES}
    return own | {"/": here / "index.html", "/plotly.js": Path(plotly.origin).parent / "package_data/plotly.min.js"}


class Server(ThreadingHTTPServer):
    def __init__(self, port: int, folder: RunFolder, entry: Entry | None) -> None:
        self.folder, self.entry, self.token, self.files = folder, entry, secrets.token_urlsafe(16), _files()
        self.lock = threading.Lock()
        self.feed = None if entry else Feed(folder)  # a live run may not have written anything yet
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on it ({error}). Choose another, or leave it out.", "--port") from None
        self.hosts = {f"{name}:{self.server_port}" for name in ("127.0.0.1", "localhost")}
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"

    def data(self, route: str, query: dict[str, str]) -> dict[str, Any]:
        with self.lock:
            running = bool(self.entry and self.entry.alive())
            try:
                feed = self.feed = self.feed or Feed(self.folder)
                if route == "/api/scene":
                    return feed.scene()
                feed.refresh(whole=not running)
            except InputError:
                if running:
                    return {"waiting": True}
                raise
            link, moment = query.get("link"), feed.moment(float(query.get("at", math.inf)))
            return (
                feed.since(int(query.get("from", 0)), None if link is None else int(link)) | moment | {"live": running}
            )


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if file := self.server.files.get(address.path):
            if self._allowed(token=False):
                self._send(200, file.read_bytes(), _TYPES[file.suffix])
        elif address.path not in ("/api/scene", "/api/state"):
            self._json(404, {"error": "there is no such page"})
        elif self._allowed():
            self._answer(lambda: self.server.data(address.path, dict(parse_qsl(address.query))))

    def do_POST(self) -> None:
        if self.path != "/api/events":
            self._json(404, {"error": "there is no such page"})
        elif self._allowed(origin=True):
            self._answer(self._inject)

    def _inject(self) -> dict[str, Any]:
        if not 0 <= (size := int(self.headers.get("Content-Length", 0))) <= MOST_EVENT_BYTES:
            raise InputError("the limit for a live event is 200 kB.")
        event = json.loads(self.rfile.read(size))
        if not self.server.entry:
            raise InputError("this run has ended, so it takes no events.")
        return client.inject(self.server.entry, event)

    def _allowed(self, *, token: bool = True, origin: bool = False) -> bool:
        host, given = self.headers.get("Host"), self.headers.get("X-Token", "").encode()
        allowed = (
            host in self.server.hosts
            and (not token or secrets.compare_digest(given, self.server.token.encode()))
            and (not origin or self.headers.get("Origin") == f"http://{host}")
        )
        if not allowed:
            self._json(403, {"error": "open the whole address that netloop printed, with its token"})
        return allowed

    def _answer(self, work: Callable[[], dict[str, Any]]) -> None:
        try:
            self._json(200, work())
        except (InputError, RunError) as error:  # for the page to show: a failed request would only fill the console
            self._json(200, {"error": str(error)})
        except (ValueError, LookupError, RecursionError):
            self._json(400, {"error": "this request is malformed"})

    def _json(self, status: int, value: object) -> None:
        self._send(status, msgspec.json.encode(value), "application/json")

    def _send(self, status: int, body: bytes, kind: str) -> None:
        with suppress(OSError):  # the browser has gone
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", _POLICY)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *unused: Any) -> None:
        pass
