"""The job server's application: tokens, errors, logs, probes and metrics."""

import json
import logging.config
import signal
import socket
import sys
from http.client import responses
from pathlib import Path
from typing import Any

import waitress
from flask import Flask, Response, current_app, g, request
from prometheus_client import generate_latest
from werkzeug.exceptions import HTTPException
from werkzeug.middleware.proxy_fix import ProxyFix

from polcover.api import cors, logs
from polcover.api.server import listen
from polcover.api.tokens import Holder, Tokens
from polcover.errors import PolcoverError
from polcover.jobs import metrics
from polcover.jobs.routes import about, downloads, jobs
from polcover.jobs.runner import Runner
from polcover.jobs.settings import JobSettings

_log = logging.getLogger("polcover")
_LARGEST_BODY, _THREADS = 16 * 2**20, 64
_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'"


def _metrics() -> Response:
    runner = current_app.extensions["runner"]
    statuses = [job.status for job in list(runner.jobs.values())]
    for name in "accepted", "running", "successful", "failed":
        metrics.JOBS.labels(name).set(statuses.count(name))
    metrics.STUCK.set(runner.stuck_seconds)
    return Response(generate_latest(metrics.OWN), content_type="text/plain; version=0.0.4; charset=utf-8")


def _problem(error: Exception) -> Response:
    status, detail = 500, "an unexpected error; the server's log has the details"
    if isinstance(error, PolcoverError):
        status, detail = error.status, str(error)
    elif isinstance(error, HTTPException):
        status, detail = error.code or 500, str(error.description)
    else:
        _log.error("unexpected error", exc_info=error)
    kind = getattr(error, "kind", "about:blank")
    problem = {"type": kind, "title": responses[status], "status": status, "detail": detail}
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "10"}}.get(status, {})
    return Response(json.dumps(problem), status, headers, content_type="application/problem+json")


def create_app(runner: Runner) -> Flask:
    app, settings = Flask(__name__, static_folder="page", static_url_path="/page"), runner.settings
    app.extensions["runner"], app.config["MAX_CONTENT_LENGTH"] = runner, _LARGEST_BODY
    tokens = Tokens(Path(settings.token_file)) if settings.token_file else None

    @app.before_request
    def identify() -> None:
        if request.blueprint in ("jobs", "downloads") and request.method != "OPTIONS":
            g.holder = tokens.check(request.headers.get("Authorization", "")) if tokens else Holder()

    @app.after_request
    def finish(response: Response) -> Response:
        response.headers.update({"X-Content-Type-Options": "nosniff", "Content-Security-Policy": _POLICY})
        if request.blueprint in ("jobs", "downloads"):
            fields = {"method": request.method, "path": request.path[:200], "status": response.status_code}
            _log.info("request", extra={"fields": fields | ({"caller": g.holder.name} if "holder" in g else {})})
        return response

    app.register_error_handler(Exception, _problem)
    for routes in about, jobs, downloads:
        app.register_blueprint(routes)
    app.get("/metrics")(_metrics)
    for probe in "healthz", "readyz":
        app.get(f"/{probe}", endpoint=probe)(lambda: {"status": "ok"})
    cors.allow_origins(app, settings.cors_origins.split(","), "GET, POST, DELETE")
    for name in tokens.names if tokens else [Holder().name]:
        metrics.CALLER_PIXELS.labels(name)
    for name in "successful", "failed", "dismissed":
        metrics.ENDED.labels(name)
    return app


def serve(settings: JobSettings) -> None:
    """Run until SIGTERM or SIGINT."""
    logging.config.dictConfig(logs.configuration())
    app = ProxyFix(create_app(runner := Runner(settings)), x_for=0, x_host=1, x_prefix=1)
    listener = socket.socket(fileno=listen(settings.host, settings.port))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    _log.info("listening", extra={"fields": {"port": listener.getsockname()[1], "allow": settings.allow}})
    limits: Any = {"max_request_body_size": 2 * _LARGEST_BODY, "connection_limit": 512, "outbuf_high_watermark": 2**20}
    limits |= {"threads": _THREADS, "asyncore_use_poll": True}
    runner.start()
    try:
        waitress.serve(app, sockets=[listener], clear_untrusted_proxy_headers=False, **limits)
    finally:
        runner.stop()
