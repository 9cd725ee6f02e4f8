"""A second door to moto's buckets, at which a test can refuse requests or lose their answers."""

import re
import threading

import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


class Front:
    """A pattern is searched for in a request's method, path and query, as in "PUT /bucket/key?"."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto = DomainDispatcherApplication(create_backend_app)
        self.denied = self.unanswered = None
        self.ignores_conditions = False

    def __call__(self, environ, start_response):
        request = Request(environ)
        line = f"{request.method} {request.full_path}"
        if self.ignores_conditions:
            environ.pop("HTTP_IF_MATCH", None)
            environ.pop("HTTP_IF_NONE_MATCH", None)
        if self.denied and re.search(self.denied, line):
            request.get_data()
            answer = Response("<Error><Code>AccessDenied</Code></Error>", 403)
        else:
            answer = Response.from_app(self._moto, environ)
            if self.unanswered and re.search(self.unanswered, line):
                self.unanswered, answer = None, Response("", 500)
        return answer(environ, start_response)


@pytest.fixture
def front(s3, monkeypatch):
    """The environment points at it, while `s3.client` still reaches moto directly."""
    server = make_server("127.0.0.1", 0, door := Front(), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    yield door
    server.shutdown()
    server.server_close()
