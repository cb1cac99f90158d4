"""A Griffe extension for what mkdocstrings would misread in the package."""

import importlib
import re
from typing import Any

import griffe

_SHARED_ENTRY = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Arguments may share an entry, where Griffe would take all after the first space for a type."""
        if obj.docstring:
            text = obj.docstring.value.replace("Example:\n", "Examples:\n")
            obj.docstring.value = _SHARED_ENTRY.sub(lambda names: names[0].replace(", ", ",\N{EN SPACE}"), text)

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """A `computed_once` method is an attribute. A default that is a constant is shown by its value."""
        if any(str(decorator.value) == "computed_once" for decorator in func.decorators):
            func.parent.set_member(func.name, griffe.Attribute(func.name, docstring=func.docstring))
        for parameter in func.parameters:
            if str(parameter.default).startswith("DEFAULT_"):
                parameter.default = repr(getattr(importlib.import_module(func.module.path), str(parameter.default)))
