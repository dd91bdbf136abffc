"""A proxy in front of the real server, which treats the page's requests as a bad connection would."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from collect.volunteer import connect


class BadLink(ThreadingHTTPServer):
    """`fault` befalls the next POST.

    lost      It arrives, and the reply does not.
    502       It arrives, and a proxy's error page comes back.
    dropped   It does not arrive.
    slow      It arrives at `release()`.
    late      The page gets a proxy's error at once, and it arrives at `release()`.
    """

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target, self.fault, self.held = target, None, []
        self.address = f"http://127.0.0.1:{self.server_port}/"

    def release(self):
        while self.held:
            may_go, has_arrived = self.held.pop(0)
            may_go.set()
            assert has_arrived.wait(30)


class _Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(*self.forward(None))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        fault, self.server.fault = self.server.fault, None
        may_go, has_arrived = threading.Event(), threading.Event()
        if fault in ("slow", "late"):
            self.server.held.append((may_go, has_arrived))
            if fault == "late":
                self.answer_as_a_proxy()
            may_go.wait()
        reply = None if fault == "dropped" else self.forward(body)
        has_arrived.set()
        if fault == "502":
            self.answer_as_a_proxy()
        elif fault in (None, "slow"):
            self.answer(*reply)

    def forward(self, body):
        with contextlib.closing(connect(self.server.target)) as connection:
            connection.request(self.command, self.path, body, dict(self.headers))
            response = connection.getresponse()
            return response.status, response.getheaders(), response.read()

    def answer_as_a_proxy(self):
        self.answer(502, [("Content-Type", "text/html"), ("Content-Length", "11")], b"Bad Gateway")

    def answer(self, status, headers, body):
        with contextlib.suppress(OSError):  # the page has been reloaded
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)


@contextlib.contextmanager
def bad_link_to(target):
    with BadLink(target) as link:
        threading.Thread(target=link.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield link
        finally:
            link.release()
            link.shutdown()
