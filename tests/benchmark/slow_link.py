"""For ssh's ProxyCommand: a connection to a device on which everything arrives late. Usage: SECONDS HOST PORT"""

import os
import queue
import socket
import sys
import threading
import time


def _pass_on(read, write, delay):
    on_the_way = queue.SimpleQueue()

    def take():
        while data := read():
            on_the_way.put((time.monotonic() + delay, data))
        on_the_way.put((time.monotonic() + delay, b""))

    threading.Thread(target=take, daemon=True).start()
    while (item := on_the_way.get())[1]:
        time.sleep(max(0, item[0] - time.monotonic()))
        write(item[1])


def main(round_trip, host, port):
    device, delay = socket.create_connection((host, int(port))), float(round_trip) / 2
    device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=_pass_on, args=(lambda: os.read(0, 1 << 16), device.sendall, delay), daemon=True).start()
    _pass_on(lambda: device.recv(1 << 16), lambda data: (sys.stdout.buffer.write(data), sys.stdout.flush()), delay)


if __name__ == "__main__":
    main(*sys.argv[1:])
