"""The Flask application: probes, errors, and what is done for every request."""

import json
import logging
import re
import secrets
import threading
import time
from http import HTTPStatus
from pathlib import Path
from typing import Any

from flask import Flask, Response, current_app, g, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from polcover.api import metrics, openapi, v1, v2, work
from polcover.api.admission import Admission
from polcover.api.catalogue import Catalogue
from polcover.api.settings import Settings
from polcover.api.tokens import Tokens
from polcover.errors import PolcoverError
from polcover.timing import Stopwatch

_log = logging.getLogger("polcover")

_REQUEST_ID = re.compile(r"[\w.:=-]{1,128}", re.ASCII)
_PROBES = ("/healthz", "/readyz", "/metrics", "/v2/health/live", "/v2/health/ready")
# Proxies allow a few kilobytes of headers. The body has every note whole.
_MOST_NOTES, _LONGEST_NOTE = 8, 250
_CONTENT_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"


def create_app(settings: Settings, catalogue: Catalogue, draining: threading.Event | None = None) -> Flask:
    app = Flask(__name__, static_folder="page", static_url_path="/page")
    tokens = Tokens(Path(settings.token_file)) if settings.token_file else None
    app.extensions["polcover"] = work.Service(
        settings, catalogue, Admission(settings), tokens, draining or threading.Event()
    )
    app.url_map.merge_slashes = False
    app.before_request(_begin)
    app.after_request(_finish)
    app.register_error_handler(Exception, _problem)
    app.register_blueprint(v1.routes)
    app.register_blueprint(v2.routes)
    app.get("/")(_page)
    app.get("/healthz")(_alive)
    app.get("/readyz")(_ready)
    app.get("/metrics")(_metrics)
    app.get("/openapi.json")(openapi.document)
    metrics.start_at_zero()
    return app


def _page() -> Response:
    return current_app.send_static_file("index.html")


def _alive() -> dict[str, Any]:
    return {"status": "ok"}


def _ready() -> dict[str, Any]:
    work.require_ready()
    return {"status": "ready", "loaded": work.catalogue().loaded()}


def _metrics() -> Response:
    return Response(metrics.exposition(), content_type="text/plain; version=0.0.4; charset=utf-8")


def _begin() -> None:
    g.start, g.stopwatch = time.perf_counter(), Stopwatch()
    given = request.headers.get("X-Request-ID", "")
    g.request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
    tokens = work.service().tokens
    if tokens and request.blueprint and request.path not in _PROBES:
        tokens.check(request.headers.get("Authorization", ""))


def _finish(response: Response) -> Response:
    route, seconds = request.url_rule.rule if request.url_rule else "unmatched", time.perf_counter() - g.start
    metrics.record_request(route, response.status_code, seconds, g.stopwatch.seconds)
    if "model" in g:
        response.headers["X-Polcover-Model"] = g.model
        response.headers.setlist("X-Polcover-Warning", g.warnings)
        response.headers.setlist("X-Polcover-Note", [_header_text(note) for note in g.notes[:_MOST_NOTES]])
        if g.novel_share is not None:
            response.headers["X-Polcover-Novel-Share"] = f"{g.novel_share:.4f}"
        admission, size = work.service().admission, sum(map(len, response.response))
        admission.hold(size)
        response.call_on_close(lambda: admission.hold(-size))
    stages = g.stopwatch.seconds | {"total": seconds}
    response.headers["Server-Timing"] = ", ".join(f"{name};dur={1000 * spent:.1f}" for name, spent in stages.items())
    response.headers["X-Request-ID"] = g.request_id
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Content-Security-Policy"] = _CONTENT_POLICY
    if request.path not in _PROBES:
        fields = {"method": request.method, "path": request.path[:200], "status": response.status_code}
        fields |= {key: g.get(key) for key in ("request_id", "model", "pixels", "detail") if key in g}
        _log.info("request", extra={"fields": fields | {"seconds": round(seconds, 4)}})
    return response


def _header_text(note: str) -> str:
    """A note may quote a band's name, so anything but printable ASCII is escaped."""
    return note.encode("unicode_escape").decode()[:_LONGEST_NOTE]


def _problem(error: Exception) -> Response:
    """The error as RFC 9457 problem details, or under /v2 in that protocol's own form."""
    if isinstance(error, PolcoverError):
        status, g.detail = error.status, str(error)
    elif isinstance(error, HTTPException):
        status, g.detail = error.code or 500, str(error.description)
    else:
        _log.error("unexpected error", exc_info=error, extra={"fields": {"request_id": g.request_id}})
        status, g.detail = 500, "an unexpected error; the server's log has the details under this request's id"
    if request.path.startswith("/v2"):
        response = Response(json.dumps({"error": g.detail}), status, content_type="application/json")
    else:
        problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": g.detail}
        body = json.dumps(problem | {"request_id": g.request_id})
        response = Response(body, status, content_type="application/problem+json")
    if isinstance(error, MethodNotAllowed):
        response.headers["Allow"] = ", ".join(error.valid_methods or ())
    response.headers.update({401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status, {}))
    return response
