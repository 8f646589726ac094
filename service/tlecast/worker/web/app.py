"""The routes, served by waitress in threads of its own: it buffers for slow clients."""

import logging
import threading
import time
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import prometheus_client as prometheus
from waitress.server import create_server

from tlecast.config import Config
from tlecast.errors import InputError, quoted
from tlecast.log import Log
from tlecast.messages import to_json
from tlecast.orbit.time import now_us
from tlecast.worker.web.celestrak import TEXT, element_sets
from tlecast.worker.web.connections import MOST_CONNECTIONS, serve_forever
from tlecast.worker.web.overview import overview
from tlecast.worker.web.products import MOST_AT_ONCE, ROUTES, Products, Unavailable
from tlecast.worker.web.timetables import Calendar, chosen_passes, spreadsheet
from tlecast.worker.web.view import View

_STALLED_S = 30.0
_THREADS = MOST_AT_ONCE + 4
"""Four are always left for trackers and monitoring."""
_RETRY_S = 5
"""By choice, about the time that a refinement or the longest product takes."""
_FILES = {
    "/": ("page.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'"),
]

Response = tuple[int, str, bytes]


class App:
    def __init__(self, view: View) -> None:
        self._view, self._products, self._calendar = view, Products(view), Calendar()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        headers = list(_HEADERS)
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            headers.append(("Allow", "GET, HEAD"))
            code, content_type, body = _text(405, "This service is read-only")
        else:
            try:
                query = {key.upper(): value.strip() for key, value in parse_qsl(environ["QUERY_STRING"], True)}
                code, content_type, body = self._route(environ["PATH_INFO"].lower(), query)
            except InputError as error:
                code, content_type, body = _text(400, f"Invalid query: {error}")
            except Unavailable as error:
                code, content_type, body = _text(error.code, str(error))
                if code == HTTPStatus.SERVICE_UNAVAILABLE:
                    headers.append(("Retry-After", str(_RETRY_S)))
        headers += [("Content-Type", content_type), ("Content-Length", str(len(body)))]
        start_response(f"{code} {HTTPStatus(code).phrase}", headers)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    def _route(self, path: str, query: dict[str, str]) -> Response:
        view = self._view
        if path == "/norad/elements/gp.php":
            # An error status keeps a tracker from saving this text over its TLEs.
            found = element_sets(view, query)
            return (200, found[1], found[0].encode()) if found else _text(404, "No GP data found")
        if path in ROUTES:
            return 200, ROUTES[path][0], self._products.body(path, query)
        if path == "/passes.csv":
            return 200, "text/csv; charset=utf-8", spreadsheet(chosen_passes(view, query, now_us())).encode()
        if path == "/passes.ics":
            passes = chosen_passes(view, query, now := now_us())
            return 200, "text/calendar; charset=utf-8", self._calendar.text(passes, now).encode()
        if path in ("/healthz", "/readyz"):
            if time.monotonic() - view.journal.alive_s > _STALLED_S:
                return _text(503, "The worker's loop has stalled")
            return (
                _text(503, "The worker is stopping")
                if path == "/readyz" and view.journal.stopping
                else _text(200, "ok")
            )
        if path == "/metrics":
            return (200, "text/plain; version=0.0.4; charset=utf-8", prometheus.generate_latest(view.journal.registry))
        if path == "/overview.json":
            return 200, "application/json", to_json(overview(view, query))
        if path in _FILES:
            name, content_type = _FILES[path]
            return 200, content_type, files(__package__).joinpath(name).read_bytes()
        return _text(
            404,
            "Not found. Try /, /NORAD/elements/gp.php?GROUP=active, /passes.csv, /series.json?CATNR=N or /metrics",
        )


def _text(code: int, text: str) -> Response:
    return code, TEXT, f"{text}\n".encode()


class _Relay(logging.Handler):
    def __init__(self, log: Log) -> None:
        super().__init__(logging.ERROR)
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        self._log.error("http_error", message=self.format(record))


def serve_http(view: View, log: Log) -> str | None:
    """The URL served. A default address that is taken costs HTTP alone."""
    if (address := view.config.http) == "off":
        return None
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError("bad_endpoint", f"--http {quoted(address)} is not HOST:PORT or off")
    logging.getLogger("waitress").addHandler(_Relay(log))
    host = "127.0.0.1" if host in ("", "localhost") else host
    sockets: dict[int, Any] = {}
    try:
        server = create_server(
            App(view), sockets, listen=f"{host}:{port}", threads=_THREADS, ident="tlecast", channel_timeout=30,
            connection_limit=MOST_CONNECTIONS, max_request_body_size=65536, outbuf_high_watermark=1 << 30,
        )  # fmt: skip
    except (OSError, ValueError) as error:
        cause = (
            f"cannot serve HTTP on {address}: {getattr(error, 'strerror', None) or error}; choose another with --http"
        )
        if address != Config().http:
            raise InputError("bad_endpoint", cause) from None
        log.error("no_http", message=cause)
        return None
    threading.Thread(target=serve_forever, args=(sockets,), daemon=True).start()
    return f"http://{host}:{getattr(server, 'effective_port', port)}/"
