"""Steady requests to a published port, to see what an update costs."""

import socket
import struct
import threading
import time


def _retransmissions(connection):
    return struct.unpack("100xI", connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104))[0]


class Traffic:
    """`answers` has each page, or the error in its place. A dropped SYN is one: an impatient client gives up on it."""

    def __init__(self, client, address, port=8080, pause=0.01, timeout=10):
        self._client, self._target, self._pause, self._timeout = client, (address, port), pause, timeout
        self._has_ended, self._thread = threading.Event(), threading.Thread(target=self._run)
        self.answers, self.times = [], []

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._has_ended.set()
        self._thread.join()

    def _ask(self):
        try:
            with socket.create_connection(self._target, self._timeout) as connection:
                if _retransmissions(connection):
                    return OSError("a SYN was dropped")
                connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
                head, _gap, page = connection.makefile("rb").read().partition(b"\r\n\r\n")
        except OSError as error:
            return error
        return page.decode().strip() if b" 200 " in head else OSError(head[:30])

    def _run(self):
        with self._client.inside():
            while not self._has_ended.wait(self._pause):
                self.answers.append(self._ask())
                self.times.append(time.monotonic())
            self.answers.append(self._ask())
            self.times.append(time.monotonic())

    def seen(self):
        """In order, each once for as long as it lasted."""
        texts = [each if isinstance(each, str) else repr(each) for each in self.answers]
        return [text for before, text in zip([None, *texts], texts) if text != before]
