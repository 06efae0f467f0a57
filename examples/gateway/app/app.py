"""Stores what is published below sensors/, and serves the last of it as JSON."""

from __future__ import annotations

import json
import os
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import psycopg2
from paho.mqtt.client import Client, MQTTMessage

SHOWN = 10


def query(statement: str, *values: object) -> list[tuple[Any, ...]]:
    password = Path("/run/secrets/db_password").read_text(encoding="utf-8").strip()
    with closing(psycopg2.connect(host="db", user="postgres", password=password)) as connection:
        connection.autocommit = True
        cursor = connection.cursor()
        cursor.execute(statement, values)
        return cursor.fetchall() if cursor.description else []


def store(_client: Client, _data: object, message: MQTTMessage) -> None:
    value = message.payload.decode(errors="replace")
    try:
        query("insert into readings (topic, value) values (%s, %s)", message.topic, value)
    except (psycopg2.Error, ValueError) as error:
        print(f"A reading of {message.topic} is lost: {error}", flush=True)


class Page(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        readings = query("select topic, value from readings order by id desc limit %s", SHOWN)
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps({"site": os.environ["SITE"], "readings": readings}).encode() + b"\n")

    def log_request(self, code: object = None, size: object = None) -> None:
        """A line for each request would wear the flash."""


def main() -> None:
    broker = Client()
    # A shared subscription gives each message to one of the two apps that run during an update.
    broker.on_connect = lambda client, *_details: client.subscribe("$share/app/sensors/#", qos=1)
    broker.on_message = store
    broker.connect("broker")
    broker.loop_start()
    with suppress(KeyboardInterrupt):
        ThreadingHTTPServer(("", 8000), Page).serve_forever()


if __name__ == "__main__":
    main()
