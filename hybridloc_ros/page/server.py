"""A read-only HTTP server, on threads of its own."""

import contextlib
import ipaddress
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from hybridloc_ros.errors import InputError

MOST_CLIENTS = 64  # connections at once. Each serves one request, so an open page holds one only briefly.
_LONGEST = 20.0  # seconds for which a connection may last

Routes = Mapping[str, tuple[str, Callable[[], bytes]]]  # by path: the content's type, and what gives it


class PageServer(socketserver.ThreadingTCPServer):
    """Serves `routes` until `close`. At its limit it drops the oldest connection, so stalled ones shut nobody out."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CLIENTS

    def __init__(self, address: str, port: int, routes: Routes) -> None:
        self.routes, self._lock = routes, threading.Lock()
        self._connections: dict[socket.socket, float] = {}  # when each began, oldest first
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        try:
            super().__init__((address, port), _Handler)
        except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded
            raise InputError(
                f"cannot listen on {address}, port {port} ({getattr(error, 'strerror', error)}); give a free "
                "'http_port', and as 'http_address' 127.0.0.1, an address of this machine, or 0.0.0.0 for all"
            ) from error
        host, port = self.socket.getsockname()[:2]
        self.private = ipaddress.ip_address(host).is_loopback
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        threading.Thread(target=self.serve_forever, args=(0.25,), daemon=True).start()

    def close(self) -> None:
        """Stop listening."""
        self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        """Make room for a new connection, and serve it."""
        with self._lock:
            if len(self._connections) >= MOST_CLIENTS:
                self._drop(next(iter(self._connections)))
            self._connections[request] = time.monotonic()
        super().process_request(request, client_address)

    def service_actions(self) -> None:
        """Drop the connections that have lasted too long."""
        with self._lock:
            for connection, began in list(self._connections.items()):
                if time.monotonic() - began > _LONGEST:
                    self._drop(connection)

    def shutdown_request(self, request: Any) -> None:
        """Forget a connection that has ended."""
        with self._lock:
            self._connections.pop(request, None)
        super().shutdown_request(request)

    def _drop(self, connection: socket.socket) -> None:
        del self._connections[connection]
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)  # which wakes its thread


class _Handler(BaseHTTPRequestHandler):
    server: PageServer

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # a client may leave at any time
            super().handle()

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        if self.server.private and not _names_this_machine(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as localhost or 127.0.0.1")
        elif route is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            content = route[1]()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", f"{route[0]}; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(content)

    do_HEAD = do_GET  # noqa: N815

    def log_message(self, *_: object) -> None:
        """Log nothing: each page asks several times a second."""


def _names_this_machine(host: str) -> bool:
    """Refuse other names, by which a web site could point a visitor's browser at loopback (DNS rebinding)."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in ("localhost", socket.gethostname().lower()) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
