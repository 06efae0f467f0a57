"""A front for the lab's registry that hands out tokens as Docker Hub does, notes each request, and fails on demand."""

from __future__ import annotations

import contextlib
import http.client
import socket
import struct
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .registry import Registry

_TOKEN = "lab-token"


class FaultyFront:
    """The kinds of request are ping, token, manifest, config and layer.

    A fault is an HTTP status, (status, Retry-After), "reset", "stall", "cut halfway", "stall halfway" or "slow".
    """

    def __init__(self, registry: Registry):
        self.registry = registry
        self.requests: list[tuple[str, float]] = []  # kind and time
        self.faults: dict[str, list] = {}  # by kind: what the next requests get, in turn
        self.has_closed = threading.Event()
        with registry.lab.inside():
            self._server = ThreadingHTTPServer((registry.lab.address, 0), _Handler)
        self._server.front = self
        self.host = f"{registry.lab.address}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def __enter__(self) -> FaultyFront:
        return self

    def __exit__(self, *_) -> None:
        self.has_closed.set()
        self._server.shutdown()
        self._server.server_close()

    def push(self, layout, name: str) -> str:
        self.registry.push(layout, name)
        return f"{self.host}/{name}"

    def times(self, kind: str) -> list[float]:
        return [when for each, when in self.requests if each == kind]

    def count(self, kind: str) -> int:
        return len(self.times(kind))


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_) -> None:
        pass

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            if self.connection.recv(1, socket.MSG_PEEK) == b"\x16":  # skopeo tries TLS first
                self.connection.recv(1 << 16)
                self.connection.sendall(b"HTTP/1.0 400 Bad Request\r\n\r\n")
            else:
                super().handle()

    def do_GET(self) -> None:
        front = self.server.front
        kind, status, headers, body = self._true_answer(front)
        front.requests.append((kind, time.monotonic()))
        fault = front.faults[kind].pop(0) if front.faults.get(kind) else None
        if isinstance(fault, (int, tuple)):
            status, headers = (fault, {}) if isinstance(fault, int) else (fault[0], {"Retry-After": fault[1]})
            body = b"try again"
        if fault not in ("reset", "stall"):
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(body)}.items():
                self.send_header(name, value)
            self.end_headers()
            self._send(body[: len(body) // 2] if fault in ("cut halfway", "stall halfway") else body, fault == "slow")
        if fault in ("stall", "stall halfway"):
            front.has_closed.wait()
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()
            self.connection.close()

    def _send(self, body: bytes, slowly: bool) -> None:
        step = len(body) // 40 + 1 if slowly else len(body) + 1
        for start in range(0, len(body), step):
            self.wfile.write(body[start : start + step])
            time.sleep(0.1 * slowly)

    def _true_answer(self, front: FaultyFront) -> tuple[str, int, dict, bytes]:
        if self.path.startswith("/token"):
            return "token", 200, {}, b'{"token": "%s"}' % _TOKEN.encode()
        if self.headers["Authorization"] != f"Bearer {_TOKEN}":
            kind = "ping" if self.path == "/v2/" else "other"
            return kind, 401, {"WWW-Authenticate": f'Bearer realm="http://{front.host}/token",service="lab"'}, b""
        with front.registry.lab.inside(), contextlib.closing(http.client.HTTPConnection(front.registry.host)) as real:
            real.request("GET", self.path, headers={"Accept": ", ".join(self.headers.get_all("Accept", []))})
            response = real.getresponse()
            body = response.read()
        kind = "manifest" if "/manifests/" in self.path else "config" if body.startswith(b"{") else "layer"
        return kind, response.status, {"Content-Type": response.headers["Content-Type"]}, body
