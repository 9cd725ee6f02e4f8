"""Print the alerts that mdcore posts to json://127.0.0.1:8099, in place of a chat service.

Run it with `python receiver.py`, or give another port as its argument. Ctrl-C stops it.
"""

import json
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(f"[{alert['type']}] {alert['title']}\n{alert['message']}\n", flush=True)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        """Leave out the log of requests, so that only the alerts show."""


if __name__ == "__main__":
    port = int(sys.argv[1]) if sys.argv[1:] else 8099
    with HTTPServer(("127.0.0.1", port), Receiver) as server, suppress(KeyboardInterrupt):
        print(f"Waiting for alerts at json://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()
