"""The dashboard's HTTP server, which listens on loopback only.

    GET  /api/scene    the network's layout, and the sliders
    GET  /api/state    new frames, and the state of the map and the controls; see `DashboardServer.state`
    GET  /api/plots    the plots of an interval; see `DashboardServer.plots`
    POST /api/events   one event, which is passed on to the live run
    GET  /...          the page's files

Another site that is open in the same browser can reach loopback too. So every request must name this server as its
Host, a request to /api must carry the token from the page's URL, and an event must also come from this page's Origin.
"""

import importlib.util
import json
import math
import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from netloop.analysis.folder import RunFolder
from netloop.dashboard.feed import Feed
from netloop.deploy.injection import MAX_EVENT_BYTES
from netloop.deploy.live import client
from netloop.deploy.run_index import Entry
from netloop.topologies.errors import InputError, RunError

Query = Mapping[str, str]
Reply = dict[str, Any]

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_CONTENT_SECURITY_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"
)


class DashboardServer(ThreadingHTTPServer):
    """Serves the dashboard of one run at `url`.

    Port 0 picks a free port. `entry` is the run's entry in the run index, or None to replay a run that has ended.
    `loads_code` is as for `Feed`. Raises InputError if the port cannot be used.
    """

    def __init__(self, port: int, folder: RunFolder, entry: Entry | None, *, loads_code: bool = False) -> None:
        self.entry = entry
        self.token = secrets.token_urlsafe(16)
        self.static_files = _static_files()
        self._folder = folder
        self._loads_code = loads_code
        self._feed_lock = threading.Lock()
        self._feed = None if entry else Feed(folder)  # a live run may not have written anything yet
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on it ({error}). Choose another, or leave it out.", "--port") from None
        self.allowed_hosts = {f"{name}:{self.server_port}" for name in ("127.0.0.1", "localhost")}
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"

    def scene(self, query: Query) -> Reply:
        """Returns what does not change during the run. The query is not used."""
        return self._ask_feed(lambda feed, is_live: feed.scene())

    def state(self, query: Query) -> Reply:
        """Reads the new records, and returns the answer to one poll by the page.

        In the query, `from` is the first frame to return, `at` is the emulated time to show on the map (default: the
        newest), and `link` is the index of the selected link, if there is one.
        """
        first_frame, at_s, link = int(query.get("from", 0)), float(query.get("at", math.inf)), _link_in(query)

        def answer(feed: Feed, is_live: bool) -> Reply:
            feed.refresh(run_ended=not is_live)
            return feed.history(first_frame, link) | feed.state_at(at_s, link) | {"live": is_live}

        return self._ask_feed(answer)

    def plots(self, query: Query) -> Reply:
        """Returns the plots from `from_s` to `until_s`, of the records that `state` has read. `link` is as there."""
        from_s, until_s, link = float(query["from_s"]), float(query["until_s"]), _link_in(query)
        if not 0 <= from_s < until_s < math.inf:
            raise ValueError("this is no interval of a run")
        return self._ask_feed(lambda feed, is_live: feed.plots(from_s, until_s, link))

    def _ask_feed(self, question: Callable[[Feed, bool], Reply]) -> Reply:
        """Returns the feed's answer, or `{"waiting": True}` if a live run's folder cannot be read yet."""
        with self._feed_lock:
            is_live = self.entry is not None and self.entry.alive()
            try:
                if self._feed is None:
                    self._feed = Feed(self._folder, loads_code=self._loads_code)
                return question(self._feed, is_live)
            except InputError:
                if is_live:
                    return {"waiting": True}
                raise


def _link_in(query: Query) -> int | None:
    return int(query["link"]) if "link" in query else None


class _Handler(BaseHTTPRequestHandler):
    """Checks one request, and routes it."""

    server: DashboardServer
    timeout = 30  # seconds

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        routes = {"/api/scene": self.server.scene, "/api/state": self.server.state, "/api/plots": self.server.plots}
        if url.path in self.server.static_files:
            self._send_file(self.server.static_files[url.path])
        elif url.path not in routes:
            self._send_not_found()
        elif not (self._has_our_host() and self._has_token()):
            self._send_forbidden()
        else:
            self._send_result_of(lambda: routes[url.path](dict(parse_qsl(url.query))))

    def do_POST(self) -> None:
        if self.path != "/api/events":
            self._send_not_found()
        elif not (self._has_our_host() and self._has_token() and self._has_our_origin()):
            self._send_forbidden()
        else:
            self._send_result_of(self._inject)

    def log_message(self, *args: Any) -> None:
        """Logs nothing. The base class would print a line for each poll."""

    def _has_our_host(self) -> bool:
        return self.headers.get("Host") in self.server.allowed_hosts

    def _has_token(self) -> bool:
        return secrets.compare_digest(self.headers.get("X-Token", "").encode(), self.server.token.encode())

    def _has_our_origin(self) -> bool:
        return self.headers.get("Origin") == f"http://{self.headers.get('Host')}"

    def _inject(self) -> Reply:
        """Passes the event in the request's body on to the run, and returns the run's reply."""
        size = int(self.headers.get("Content-Length", 0))
        if not 0 <= size <= MAX_EVENT_BYTES:
            raise InputError("the limit for a live event is 200 kB.")
        event = json.loads(self.rfile.read(size))
        if not self.server.entry:
            raise InputError("this run has ended, so it takes no events.")
        return client.inject(self.server.entry, event)

    def _send_file(self, file: Path) -> None:
        if self._has_our_host():  # the files hold nothing of the run, so they need no token
            self._send(HTTPStatus.OK, file.read_bytes(), _CONTENT_TYPES[file.suffix])
        else:
            self._send_forbidden()

    def _send_result_of(self, work: Callable[[], Reply]) -> None:
        try:
            self._send_json(HTTPStatus.OK, work())
        except (InputError, RunError) as error:
            # The page shows this message. With an error status, the browser would also log it in its console.
            self._send_json(HTTPStatus.OK, {"error": str(error)})
        except (ValueError, LookupError, RecursionError):
            self._send_json(HTTPStatus.BAD_REQUEST, {"error": "this request is malformed"})

    def _send_not_found(self) -> None:
        self._send_json(HTTPStatus.NOT_FOUND, {"error": "there is no such page"})

    def _send_forbidden(self) -> None:
        self._send_json(HTTPStatus.FORBIDDEN, {"error": "open the whole address that netloop printed, with its token"})

    def _send_json(self, status: HTTPStatus, value: object) -> None:
        self._send(status, msgspec.json.encode(value), "application/json")

    def _send(self, status: HTTPStatus, body: bytes, content_type: str) -> None:
        with suppress(OSError):  # the browser may have closed the connection
            self.send_response(status)
            self.send_header("Content-Type", f"{content_type}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", _CONTENT_SECURITY_POLICY)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)


def _static_files() -> dict[str, Path]:
    """Returns every file that is served, by the path in its URL. plotly.js comes from the plotly package."""
    page = Path(__file__).parent / "page"
    files = {f"/{file.name}": file for file in page.iterdir() if file.suffix in _CONTENT_TYPES}
    files["/"] = page / "index.html"
    plotly = importlib.util.find_spec("plotly")  # finds the package without importing it
    assert plotly
    assert plotly.origin
    files["/plotly.js"] = Path(plotly.origin).parent / "package_data/plotly.min.js"
    return files
