"""Model names, aliases and NAME[:VERSION_OR_ALIAS]."""

import re
from typing import NamedTuple, Self

from polcover.errors import InputError

DEFAULT_ALIAS = "production"
LATEST = "latest"

# A name is one path segment that cannot be hidden, climb or carry a URL, so it never leaves the registry.
NAME_PATTERN = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}"


def is_name(text: str) -> bool:
    return re.fullmatch(NAME_PATTERN, text) is not None


def checked_name(text: str, what: str = "model name") -> str:
    if not is_name(text):
        raise InputError(
            f"the {what} {text[:80]!r} must be 1 to 64 ASCII letters, digits, '.', '_' or '-', "
            "and start with a letter or digit"
        )
    return text


def checked_alias(text: str) -> str:
    if checked_name(text, "alias").isdecimal() or text == LATEST:
        raise InputError(f"{text!r} cannot be an alias, because it already names a version")
    return text


class Reference(NamedTuple):
    """A model with a version number, an alias, `latest`, or nothing for the default version."""

    name: str
    selector: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        name, colon, selector = text.partition(":")
        return cls(checked_name(name), checked_name(selector, "version or alias") if colon else "")

    def __str__(self) -> str:
        return f"{self.name}:{self.selector}" if self.selector else self.name
