"""A chat tool on loopback."""

import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

SECRET = "T0SECRET0xoxb"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        hook.paths.append(self.path)
        status, headers = hook.answers.pop(0) if hook.answers else (hook.status, {})
        if status is None:
            return
        if status == "dropped":
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\nTeams endpoint returned HTTP error 429")
            return
        if status == 200 and self.headers["Content-Type"] == "application/json":
            hook.posts.append(json.loads(body)["text"])
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(f"no such hook {self.path}".encode())

    def log_message(self, *_):
        pass


class Hook(ThreadingHTTPServer):
    """Gives its `answers` first, and then `status`. A status of None hangs up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.answers, self.status, self.paths, self.posts = [], 200, [], []

    @property
    def lines(self):
        return [line for post in self.posts for line in post.split("\n\n")]


@contextmanager
def serving():
    with Hook() as hook:
        Thread(target=hook.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield hook
        finally:
            hook.shutdown()
