"""Letting pages of other origins call the service."""

from flask import Blueprint, Flask, Response, request

_EXPOSED = (
    "X-Polcover-Model, X-Polcover-Novel-Share, X-Polcover-Warning, X-Polcover-Warning-Code, X-Polcover-Note, "
    "X-Request-ID, Server-Timing, Retry-After, WWW-Authenticate, Inference-Header-Content-Length, "
    "Location, Content-Range, Accept-Ranges, ETag"
)
_PREFLIGHT_SECONDS = "600"


def allow_origins(app: Flask | Blueprint, origins: list[str], methods: str = "GET, POST") -> None:
    """Errors get the headers too, so that a page can show their cause. Cookies are never allowed."""

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.vary.add("Origin")
        origin = request.headers.get("Origin")
        if origin and (origin in origins or "*" in origins):
            response.headers["Access-Control-Allow-Origin"] = origin if origin in origins else "*"
            response.headers["Access-Control-Expose-Headers"] = _EXPOSED
            if request.method == "OPTIONS":
                asked = request.headers.get("Access-Control-Request-Headers", "")
                response.headers["Access-Control-Allow-Headers"] = asked
                response.headers["Access-Control-Allow-Methods"] = methods
                response.headers["Access-Control-Max-Age"] = _PREFLIGHT_SECONDS
        return response
