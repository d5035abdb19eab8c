"""A webhook on loopback that answers as it is told."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRETS = ("hook-password", "hook-path", "hook-query")
HANG, HANG_UP = "hang", "hang up"


class Webhook(ThreadingHTTPServer):
    """`answer` takes a body and gives a status. Like many servers, it repeats the path in what it says."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = "http://user:{}@127.0.0.1:{port}/{}?key={}".format(*SECRETS, port=self.server_port)
        self.answer = lambda body: 200
        self.requests, self.accepted = [], []
        self.over = threading.Event()

    def entities(self):
        return [body["entity"] for body in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(self.body)
        self.server.requests.append(self)
        if status == HANG:
            self.server.over.wait()
        elif status != HANG_UP:
            self.server.accepted += [self.body] * (status == 200)
            self.send_response(status, self.path)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        """The tests read `requests` instead."""


@contextmanager
def serving_webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.over.set()
        server.shutdown()
