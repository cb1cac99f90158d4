"""The OpenAPI description as a page to read. It needs no script and nothing from another host."""

from typing import Any

from flask import render_template

from polcover.api import openapi


def page() -> str:
    document = openapi.document()
    operations = [
        {"method": method.upper(), "path": path} | operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    ]
    problem = document["components"]["schemas"]["Problem"]
    return render_template("reference.html", info=document["info"], operations=operations, problem=problem, kind=_kind)


def _kind(schema: dict[str, Any]) -> str:
    """A schema in a few words."""
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    if schema.get("type") == "array" and "items" in schema:
        return f"[{_kind(schema['items'])}]"
    kind = schema.get("type", "")
    words = " or ".join(kind) if isinstance(kind, list) else kind
    if "maximum" in schema:
        return f"{words}, {schema['minimum']:g} to {schema['maximum']:g}"
    return f"{words}, at least {schema['minimum']}" if "minimum" in schema else words
