"""Servers that tests and benchmarks start on loopback: S3, a web server, and what can lie in front of them."""

import copy
import http.client
import http.server
import json
import os
import socket
import socketserver
import ssl
import subprocess
import sys
import threading
import urllib.error
import urllib.parse
from contextlib import ExitStack, closing, contextmanager, suppress

import flask
from werkzeug.serving import make_server

from polcover.api.local import direct, free_port
from tests.support import eventually, tool


def s3_variables(port):
    return {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
    }


@contextmanager
def seaweedfs(folder):
    """Yield the port of an S3 server."""
    identity = {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test"}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = {name: free_port() for name in names}
    options = ["-master.telemetry=false", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={folder}", "-volume.max=1000"]
    options += ["-master.volumeSizeLimitMB=512", "-s3", f"-s3.config={folder}/s3.json"]
    options += ["-s3.port.iceberg=0", "-s3.port.lance=0", *(f"-{name}={port}" for name, port in ports.items())]

    def answers():
        with suppress(urllib.error.URLError), direct.open(f"http://127.0.0.1:{ports['s3.port']}/status", timeout=5):
            return True

    command, quiet = [tool("weed"), "server", *options], subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet, start_new_session=True) as process:
        try:
            eventually(answers)
            yield ports["s3.port"]
        finally:
            process.kill()


@contextmanager
def dask_cluster(port, workers):
    """Yield the processes of workers that each have one thread."""
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    options = {
        "env": os.environ | {"POLCOVER_THREADS": "1"},
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    worker = "worker", f"tcp://127.0.0.1:{port}", "--no-nanny", "--nthreads=1"
    with ExitStack() as stack:
        started = []
        for arguments in ("scheduler", f"--port={port}"), *[worker] * workers:
            started.append(stack.enter_context(subprocess.Popen([tool("dask"), *arguments, *local], **options)))
            stack.callback(started[-1].kill)
        yield started[1:]


class Relay(socketserver.ThreadingTCPServer):
    """Passes connections on to a port, and counts the bytes that come back."""

    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.received, self._target = self.server_address[1], 0, target
        self._open, self._counting = threading.Event(), threading.Lock()
        self._open.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def hang(self):
        self._open.clear()

    def finish_request(self, client, _):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as server:
            threading.Thread(target=self._pass, args=(client, server, False), daemon=True).start()
            self._pass(server, client, True)

    def _pass(self, source, sink, counted):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(1 << 20)) and self._open.wait(60):
                with self._counting:
                    self.received += len(data) * counted
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def server_close(self):
        self.shutdown()
        self._open.set()
        super().server_close()


@contextmanager
def web_server(folder, ranges=True, index=True, signature=None):
    """Yield a relay in front of a server of a folder's files."""
    app = flask.Flask(__name__, static_folder=None)

    @app.get("/")
    @app.get("/<path:name>")
    def serve(name=""):
        if signature and flask.request.args.get("signature") != signature:
            flask.abort(403)
        if not (folder / name).is_dir():
            return flask.send_from_directory(folder, name, conditional=ranges)
        if not index:
            flask.abort(403)
        return "".join(f'<a href="{file.name}{"/" * file.is_dir()}">.</a>' for file in (folder / name).iterdir())

    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        with Relay(server.port) as relay:
            relay.url = f"http://127.0.0.1:{relay.port}"
            yield relay
    finally:
        server.shutdown()


class _Gatekeeper(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def answer(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(request := copy.copy(self))  # one handler serves a whole connection
        status, headers, body = self.server.rule(request) or request.passed_on()
        self.send_response_only(status)
        connection = {"Connection": "keep-alive" if self.server.keeps_alive else "close"}
        for name, value in ({"Content-Length": len(body)} | headers | connection).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def passed_on(self):
        """The status, headers and body that the server behind the gate answers."""
        path = urllib.parse.urlsplit(self.path)._replace(scheme="", netloc="").geturl()
        with closing(http.client.HTTPConnection("127.0.0.1", self.server.target, timeout=60)) as connection:
            connection.request(self.command, path, self.body, dict(self.headers))
            answer = connection.getresponse()
            headers = {name: value for name, value in answer.getheaders() if name != "Transfer-Encoding"}
            return answer.status, headers, answer.read()


class Gate(http.server.ThreadingHTTPServer):
    """Keeps each request, and passes it on to a port unless `rule(request)` gives a status, headers and a body."""

    keeps_alive = False

    def __init__(self, target, rule=lambda _: None, host="127.0.0.1", certificate=None):
        super().__init__((host, 0), _Gatekeeper)
        self.target, self.rule, self.requests = target, rule, []
        self.url = f"{'https' if certificate else 'http'}://{host}:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, certificate.with_suffix(".key"))
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def sent(self, header):
        """The values that a header had in the requests so far."""
        return {request.headers[header] for request in self.requests} - {None}

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):  # a client may hang up
            super().handle_error(request, client_address)

    def server_close(self):
        self.shutdown()
        super().server_close()
