"""The Flask application: probes, errors, and what is done for every request."""

import json
import logging
import re
import secrets
import textwrap
import time
import traceback
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from http import HTTPStatus
from http.client import responses
from pathlib import Path
from typing import Any

from flask import Flask, Response, current_app, g, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from polcover.advice import current_route
from polcover.api import caller, cors, metrics, openapi, v1, v2, work
from polcover.api.admission import Admission
from polcover.api.catalogue import Catalogue
from polcover.api.delivery import Delivery
from polcover.api.settings import MEGABYTE, Settings
from polcover.api.tokens import Holder, Tokens
from polcover.errors import AbandonedError, ExpiredError, PolcoverError, SlowClientError
from polcover.runtime.timing import Stopwatch

_log = logging.getLogger("polcover")

_REQUEST_ID = re.compile(r"[\w.:=-]{1,128}", re.ASCII)
# W3C Trace Context: a version, a trace id that is not all zeros, a parent id and flags. Later versions may add more.
_TRACEPARENT = re.compile(r"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?:-.*)?")
_PROBES = ("/healthz", "/readyz", "/metrics", "/v2/health/live", "/v2/health/ready")
# Proxies allow a few kilobytes of headers. The body has every note whole.
_MOST_NOTES, _LONGEST_NOTE = 8, 250
_CONTENT_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"


def create_app(settings: Settings, catalogue: Catalogue) -> Flask:
    app = Flask(__name__, static_folder="page", static_url_path="/page")
    tokens = Tokens(Path(settings.token_file)) if settings.token_file else None
    app.extensions["polcover"] = work.Service(settings, catalogue, Admission(settings, catalogue.free_memory), tokens)
    app.url_map.merge_slashes = False
    app.before_request(_begin)
    app.after_request(_finish)
    app.teardown_request(lambda _: current_route.reset(g.pop("route")) if "route" in g else None)
    app.register_error_handler(Exception, _problem)
    app.register_blueprint(v1.routes)
    app.register_blueprint(v2.routes)
    app.get("/")(_page)
    app.get("/healthz")(_alive)
    app.get("/readyz")(_ready)
    app.get("/metrics")(_metrics)
    app.get("/docs")(openapi.page)
    app.get("/openapi.json")(openapi.document)
    if settings.cors_origins:
        cors.allow_origins(app, settings.cors_origins.split(","))
    metrics.start_at_zero([rule.rule for rule in app.url_map.iter_rules() if rule.rule.endswith(("classify", "infer"))])
    for name in tokens.names if tokens else [Holder().name]:
        metrics.CALLER_PIXELS.labels(name)
    return app


def _page() -> Response:
    return current_app.send_static_file("index.html")


def _alive() -> dict[str, Any]:
    return {"status": "ok"}


def _ready() -> dict[str, Any]:
    work.require_ready()
    return {"status": "ready", "loaded": work.catalogue().loaded()}


def _metrics() -> Response:
    work.catalogue().report_readiness()
    return Response(metrics.exposition(), content_type="text/plain; version=0.0.4; charset=utf-8")


def _begin() -> None:
    g.caller = caller.current.get() or caller.Caller(work.settings().request_seconds)
    g.start, g.stopwatch = time.perf_counter(), Stopwatch(g.caller.check)
    g.route = current_route.set("http")
    given = request.headers.get("X-Request-ID", "")
    g.request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
    if trace := _TRACEPARENT.fullmatch(request.headers.get("traceparent", "").strip()):
        g.trace_id = trace[1]
    g.caller.give_up = partial(copy_context().run, _give_up)
    if request.method == "GET":
        g.caller.received()
    tokens = work.service().tokens
    # A browser sends no token with its preflight request, which is answered with headers alone.
    if tokens and request.blueprint and request.method != "OPTIONS" and request.path not in _PROBES:
        g.holder = tokens.check(request.headers.get("Authorization", ""))


def _give_up() -> bytes:
    """The worker's main thread calls this, in the context of a request that is past its deadline."""
    if "ticket" not in g:
        return b""
    g.ticket.leave_queue(stuck=True)
    response = _problem(g.caller.too_late())
    response.headers.update({"X-Request-ID": g.request_id, "Connection": "close"})
    _recorder(time.perf_counter() - g.start, None)(response.status_code)
    return f"HTTP/1.1 {response.status}\r\n{response.headers}".encode() + response.data


def _finish(response: Response) -> Response:
    seconds, tile = time.perf_counter() - g.start, g.get("tile") if response.status_code == HTTPStatus.OK else None
    if tile:
        response.headers["X-Polcover-Model"] = tile.model
        response.headers.setlist("X-Polcover-Warning", [_escaped(warning) for warning in tile.warnings])
        response.headers.setlist("X-Polcover-Warning-Code", [warning.code for warning in tile.warnings])
        response.headers.setlist("X-Polcover-Note", [_shortened(note) for note in tile.notes[:_MOST_NOTES]])
        if tile.counts:
            response.headers["X-Polcover-Novel-Share"] = f"{tile.counts.novel_share:.4f}"
    stages = g.stopwatch.seconds | {"total": seconds}
    response.headers["Server-Timing"] = ", ".join(f"{name};dur={1000 * spent:.1f}" for name, spent in stages.items())
    response.headers["X-Request-ID"] = g.request_id
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Content-Security-Policy"] = _CONTENT_POLICY
    record = _recorder(seconds, tile)
    g.caller.answering()
    if not (ticket := g.get("ticket")):
        record(response.status_code)
        return response
    if response.status_code != SlowClientError.status and g.caller.hung_up():
        response.status_code, response.response = AbandonedError.status, []
    response.response = delivery = Delivery(response, record, ticket.close)
    response.content_length = delivery.size
    if response.status_code == HTTPStatus.OK and request.method != "HEAD":
        ticket.shrink(delivery.size)
    else:
        ticket.close()
    return response


def _recorder(seconds: float, tile: metrics.TileSummary | None) -> Callable[[int], None]:
    """What counts and logs this request once its outcome is known, which may be after Flask has finished with it."""
    route, path = request.url_rule.rule if request.url_rule else "unmatched", request.path[:200]
    stages, method, model, client = dict(g.stopwatch.seconds), request.method, g.get("model"), g.caller
    fields = {key: g.get(key) for key in ("request_id", "trace_id", "detail", "model") if key in g}
    holder = g.get("holder", Holder())
    fields |= {"caller": holder.name} if "holder" in g else {}
    fields |= {"pixels": tile.pixels} if tile else {}
    fields |= {"reserved_mb": round(g.ticket.peak / MEGABYTE, 1)} if "ticket" in g else {}

    def record(status: int) -> None:
        if client.is_given_up:  # and counted then
            return
        metrics.record_request("preflight" if method == "OPTIONS" else route, status, seconds, stages, model)
        if tile and status == HTTPStatus.OK:
            metrics.record_tile(tile, holder.name)
        if path not in _PROBES:
            entry = {"method": method, "path": path, "status": status} | fields | {"seconds": round(seconds, 4)}
            _log.info("request", extra={"fields": entry})

    return record


def _escaped(text: str) -> str:
    """A note or warning may quote a band's name, so anything but printable ASCII is escaped."""
    return text.encode("unicode_escape").decode()


def _shortened(note: str) -> str:
    if len(text := _escaped(note)) <= _LONGEST_NOTE:
        return text
    return textwrap.shorten(text, _LONGEST_NOTE, placeholder=" ...", break_long_words=False, break_on_hyphens=False)


def _problem(error: Exception) -> Response:
    """The error as RFC 9457 problem details, or under /v2 in that protocol's own form."""
    if isinstance(error, PolcoverError):
        status, g.detail = error.status, str(error)
        if isinstance(error, ExpiredError):
            metrics.REJECTED.labels("deadline").inc()
    elif isinstance(error, HTTPException):
        status, g.detail = error.code or 500, str(error.description)
    else:
        _log.error("unexpected error", exc_info=error, extra={"fields": {"request_id": g.request_id}})
        status, g.detail = 500, "an unexpected error; the server's log has the details under this request's id"
    _free_frames(error)
    if request.path.startswith("/v2"):
        response = Response(json.dumps({"error": g.detail}), status, content_type="application/json")
    else:
        problem = {"type": "about:blank", "title": responses.get(status, ""), "status": status, "detail": g.detail}
        body = json.dumps(problem | {"request_id": g.request_id})
        response = Response(body, status, content_type="application/problem+json")
    if isinstance(error, MethodNotAllowed):
        response.headers["Allow"] = ", ".join(error.valid_methods or ())
    response.headers.update({401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status, {}))
    return response


def _free_frames(error: BaseException | None) -> None:
    """An error's frames hold the upload, often in a cycle that Python would collect only much later."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
