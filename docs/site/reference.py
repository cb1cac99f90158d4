"""A MkDocs hook that fills the pages in docs/reference/ from the code."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import get_args

import click
from flask import Flask
from mkdocs.structure.pages import Page
from prometheus_client.metrics import MetricWrapperBase
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import polcover
from polcover.api import metrics, openapi, v2
from polcover.api.parameters import Parameters
from polcover.cli import polcover as root_command
from polcover.features import FAMILIES
from polcover.features.base import Family
from polcover.jobs import metrics as job_metrics
from polcover.jobs import process
from polcover.options import Options
from polcover.training.classifiers import CLASSIFIERS
from polcover.training.recipe import Option, Recipe
from polcover.training.selection import SELECTORS

DOCS = Path(__file__).parents[1]


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    path = Path(page.file.src_uri)
    return "\n\n".join([markdown, *PAGES[path.stem]()]) if path.parent.name == "reference" else markdown


def escaped(text: str) -> str:
    """Plain text as Markdown. What it has in backticks stays code."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"[*|\[]", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(map(escaped, row))} |" for row in rows]
    return "\n".join([f"| {' | '.join(head)} |", "|---" * len(head) + "|", *lines]) if lines else ""


def commands(command: click.Command = root_command, parent: click.Context | None = None) -> Iterator[str]:
    context = click.Context(command, parent, command.name, **command.context_settings)
    if parent:
        yield f"{'#' * len(context.command_path.split())} {context.command_path.removeprefix('polcover ')}"
        yield f"`{context.command_path} {' '.join(command.collect_usage_pieces(context))}`"
        text, _, example = inspect.cleandoc(command.help).partition("\b\nExample:\n")
        yield escaped(text)
        yield f"```sh\n{textwrap.dedent(example)}\n```" if example else ""
        records = [entry.get_help_record(context) for entry in command.params if isinstance(entry, click.Option)]
        yield table(("Option", "Meaning"), ((f"`{flag}`", meaning) for flag, meaning in filter(None, records)))
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), context)


def python() -> Iterator[str]:
    """Where python.md lists the public members of a class, the others are left out.

    So is its constructor, unless its docstring describes the arguments.
    """
    public = dict(re.findall(r"^- `(\w+)`: (.*(?:\n  .*)*)", (DOCS / "python.md").read_text(), re.MULTILINE))
    for name in sorted(polcover.__all__, key=str.lower):
        described = getattr(polcover, name)
        fields = getattr(described, "__dataclass_fields__", ())  # the class's docstring describes these
        members = [member for member in re.findall(r"`(\w+)`", public.get(name, "")) if member not in fields]
        options = {
            "merge_init_into_class": "Args:" in described.__doc__,
            "members": members if name in public else None,
        }
        yield f"::: polcover.{name}\n    options: {json.dumps(options)}"


def http() -> Iterator[str]:
    app = Flask(__name__, static_folder=None)
    app.register_blueprint(v2.routes)
    with app.test_request_context():
        document = openapi.document().json
    classify, schemas = document["paths"]["/v1/models/{name}/classify"]["post"], document["components"]["schemas"]

    def fields(name: str) -> str:
        properties = schemas[name]["properties"].items()
        rows = (
            (f"`{key}`", field.get("description", ""))
            for key, field in properties
            if key not in Parameters.model_fields
        )
        return table(("Field", "Meaning"), rows)

    routes = [
        (f"`{method.upper()} {path}`", operation["summary"])
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    ]
    parameters = [
        (f"`{entry['name']}`", openapi.in_words(entry["schema"]), entry["description"])
        for entry in classify["parameters"]
    ]
    errors = [(status, answer["description"]) for status, answer in classify["responses"].items() if status != "200"]
    yield from ("## Routes", table(("Route", "Purpose"), routes))
    yield from ("## Parameters of classify", table(("Parameter", "Type", "Meaning"), parameters))
    yield from ("## Media types", f"A body may be {code(classify['requestBody']['content'])}.")
    yield f"An answer may be {code(classify['responses']['200']['content'])}."
    yield from ("## A tile in JSON", "It may also hold the parameters.", fields("JsonTile"))
    yield from ("## The answer", fields("Answer"))
    yield from ("## Errors", table(("Status", "Cause"), sorted(errors)), fields("Problem"))
    yield "## Open Inference Protocol"
    rules = sorted(app.url_map.iter_rules(), key=str)
    yield "\n".join(f"- `{min(rule.methods)} {rule.rule.replace('<', '{').replace('>', '}')}`" for rule in rules)


def jobs() -> Iterator[str]:
    inputs = ((f"`{name}`", field["description"]) for name, field in process.description()["inputs"].items())
    results = ((f"`{name}`", f"`{file}`", kind) for name, (file, kind) in process.RESULTS.items())
    yield from ("## Inputs", table(("Input", "Meaning"), inputs))
    yield from ("## Results", table(("Result", "File", "Media type"), results))


def prometheus() -> Iterator[str]:
    rows = [
        (
            f"`{family.name}{'_total' * (family.type == 'counter')}`",
            family.type,
            code(metric._labelnames),
            family.documentation,
        )
        for metric in (vars(metrics) | vars(job_metrics)).values()
        if isinstance(metric, MetricWrapperBase)
        for family in metric.describe()
    ]
    yield table(("Metric", "Type", "Labels", "Meaning"), rows)


def features() -> Iterator[str]:
    for name, family in FAMILIES.items():
        yield from (f"## {name}", escaped(inspect.getdoc(family)), f"Layers: {', '.join(family.kinds)}.")
        defaults = family().model_dump(mode="json", exclude=set(Family.model_fields))
        if parameters := [f"{key} = {str(value).lower()}" for key, value in defaults.items() if value != {}]:
            yield f"Defaults: {code(parameters)}."
        outputs = sorted(family().outputs(family.kinds[0]).items(), key=lambda output: output[1])
        rows = ((code(key for key, _ in group), unit) for unit, group in groupby(outputs, lambda output: output[1]))
        yield table((f"Features of {family.kinds[0]}", "Unit"), rows)


def recipes() -> Iterator[str]:
    def described(heading: str, options: type[BaseModel]) -> Iterator[str]:
        fields = {key: field for key, field in options.model_fields.items() if key != "name"}
        values = {key: to_jsonable_python(field.default, fallback=lambda _: None) for key, field in fields.items()}
        keys = (f"{key} = {json.dumps(value)}" if value not in (None, [], {}) else key for key, value in values.items())
        yield from (heading, escaped(inspect.getdoc(options)), f"Keys and defaults: {code(keys)}." if fields else "")

    for key, field in Recipe.model_fields.items():
        for options in (field.annotation, *get_args(field.annotation)):
            is_table = isinstance(options, type) and issubclass(options, Options)
            if is_table and "name" not in options.model_fields:
                yield from described(f"## {key}", options)
    yield from described("## choices", Option)
    for heading, kinds in ("## classifier", CLASSIFIERS), ("## selection", SELECTORS):
        yield heading
        for name, options in kinds.items():
            yield from described(f"### {name}", options)


PAGES = {page.__name__: page for page in (commands, python, http, jobs, features, recipes)} | {"metrics": prometheus}
