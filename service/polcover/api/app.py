"""The Flask application: probes, errors, and what is recorded of every request."""

import json
import logging
import time
from http import HTTPStatus
from typing import Any

from flask import Flask, Response, g, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from polcover.api import metrics, v1, work
from polcover.api.catalogue import Catalogue
from polcover.api.settings import Settings
from polcover.errors import PolcoverError, RegistryError
from polcover.timing import Stopwatch

_log = logging.getLogger("polcover")


def create_app(settings: Settings, catalogue: Catalogue) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.extensions |= {"polcover.settings": settings, "polcover.catalogue": catalogue}
    app.before_request(_begin)
    app.after_request(_finish)
    app.register_error_handler(Exception, _problem)
    app.register_blueprint(v1.routes)
    app.get("/healthz")(_alive)
    app.get("/readyz")(_ready)
    app.get("/metrics")(_metrics)
    return app


def _alive() -> dict[str, Any]:
    return {"status": "ok"}


def _ready() -> dict[str, Any]:
    if not work.catalogue().ready:
        raise RegistryError("no model is loaded yet: the registry is still being read, unreachable or damaged")
    return {"status": "ready", "loaded": work.catalogue().loaded()}


def _metrics() -> Response:
    return Response(metrics.exposition(), content_type="text/plain; version=0.0.4; charset=utf-8")


def _begin() -> None:
    g.start, g.stopwatch = time.perf_counter(), Stopwatch()


def _finish(response: Response) -> Response:
    route = request.url_rule.rule if request.url_rule else "unmatched"
    metrics.record_request(route, response.status_code, time.perf_counter() - g.start, g.stopwatch.seconds)
    if "model" in g:
        response.headers["X-Polcover-Model"] = g.model
        response.headers.setlist("X-Polcover-Warning", g.warnings)
    if g.stopwatch.seconds:
        stages = g.stopwatch.seconds.items()
        response.headers["Server-Timing"] = ", ".join(f"{name};dur={1000 * spent:.1f}" for name, spent in stages)
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response


def _problem(error: Exception) -> Response:
    """The error as RFC 9457 problem details."""
    if isinstance(error, PolcoverError):
        status, detail = error.status, str(error)
    elif isinstance(error, HTTPException):
        status, detail = error.code or 500, str(error.description)
    else:
        _log.error("unexpected error", exc_info=error)
        status, detail = 500, "an unexpected error; the server's log has the details"
    problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    response = Response(json.dumps(problem), status, content_type="application/problem+json")
    if isinstance(error, MethodNotAllowed):
        response.headers["Allow"] = ", ".join(error.valid_methods or ())
    return response
