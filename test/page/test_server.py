import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from hybridloc_ros.page.server import MOST_CLIENTS, PageServer


@pytest.fixture(scope="module")
def server():
    routes = {"/": ("text/plain", lambda: b"page"), "/large": ("text/plain", lambda: large)}
    large = bytes(20 << 20)
    with closing(PageServer("127.0.0.1", 0, routes)) as running:
        yield running


def ask(server, method="GET", path="/", **headers):
    with closing(HTTPConnection(*server.server_address, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


def test_only_the_routes_can_be_read_and_nothing_can_be_written(server):
    assert ask(server) == ask(server, path="/?any") == (200, b"page")
    assert ask(server, "HEAD") == (200, b"")
    assert ask(server, path="/../setup.py")[0] == 404
    assert ask(server, "POST")[0] == 501


@pytest.mark.parametrize(
    ("host", "status"), [("localhost:9", 200), ("[::1]", 200), ("example.org", 403), ("[", 403)]
)
def test_on_loopback_only_this_machines_names_are_served(server, host, status):
    assert ask(server, Host=host)[0] == status


def test_more_stalled_clients_than_the_limit_shut_nobody_out(server):
    with ExitStack() as stack:
        stalled = []
        for number in range(MOST_CLIENTS + 5):
            stalled.append(stack.enter_context(socket.create_connection(server.server_address, timeout=60)))
            stalled[-1].sendall(b"GET /large HTTP/1.0\r\n" + b"\r\n" * (number % 2))
        assert ask(server) == (200, b"page")
        received = sum(map(len, iter(lambda: stalled[1].recv(1 << 20), b"")))
        assert received < 20 << 20  # the oldest were dropped
