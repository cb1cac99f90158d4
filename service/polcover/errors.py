"""The errors that a user can cause. Each knows its HTTP status, and its message names the cause."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# A password may hold any character, so after `name:` everything up to the last @ goes, unless a port follows the colon.
_LOGIN = re.compile(
    r"(?<=://)[^/?#\s:\[]*:(?!\d+(?:[/?#\s,]|$))(?:(?!://)\S){0,2000}@|(?:(?<=http://)|(?<=https://))[^/?#\s]*@", re.I
)
_QUERY = re.compile(r"""(://[^\s?]{1,2000})\?\S*[^\s.,:;)'"]""")


def without_secrets(text: str) -> str:
    """The text without the login and the query, such as a signature, of any URL in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


class PolcoverError(Exception):
    """Every error that polcover raises on purpose. Its message names the cause.

    Attributes:
        status: The HTTP status that the error had, or would have: 4xx for bad input, and 503 for what may pass.

    Example:
        >>> try:
        ...     polcover.load_model("no-such-model")
        ... except polcover.PolcoverError as error:
        ...     print(error.status)
        404
    """

    status = 500

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(part) if isinstance(part, str) else part for part in args))


class InputError(PolcoverError):
    """A scene, label file, recipe or option that cannot be used."""

    status = 400


class ForbiddenError(InputError):
    """A place that a job may not read."""

    status = 403


class ClusterError(InputError):
    """A Dask cluster that cannot be reached or has no workers."""

    status = 503


class NotFoundError(PolcoverError):
    """A model, version or alias that the registry does not hold."""

    status = 404


class TooLargeError(InputError):
    """A request over one of the server's limits."""

    status = 413


class MediaTypeError(InputError):
    """A request body of a type that the server does not read."""

    status = 415


class RemoteError(InputError):
    """A file in a bucket or on a web server that cannot be reached, read or written."""


class DeniedError(RemoteError):
    """What a bucket's policy does not allow. Without leave to list, S3 says the same of a file that does not exist."""


class SlowClientError(InputError):
    """A request whose body did not arrive in time."""

    status = 408


class AbandonedError(PolcoverError):
    """A request whose client went away. No one gets this status, which is nginx's, but logs and metrics show it."""

    status = 499


class MismatchError(InputError):
    """A well-formed scene that does not have the layers that a model or feature needs."""

    status = 422


class RegistryError(PolcoverError):
    """A registry that cannot be reached, or a version in it that is damaged."""

    status = 503


class OverloadError(PolcoverError):
    """A server that cannot take this request now, though it may in a moment."""

    status = 503


class ExpiredError(OverloadError):
    """A request that ran out of time while it waited or was computed."""


class UnauthorisedError(PolcoverError):
    """A request without a valid bearer token."""

    status = 401


class ServiceError(PolcoverError):
    """What a service answered to the client; 503 if it could not be reached."""

    def __init__(self, message: str, status: int = 503) -> None:
        super().__init__(message)
        self.status = status


class ExportError(PolcoverError):
    """An ONNX export that does not reproduce the fitted classifier."""


def unknown(what: str, name: str, choices: Iterable[str]) -> str:
    """Say that `name` is not one of `choices`, and which is nearest."""
    known = list(choices)
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"unknown {what} {name[:80]!r}; {hint}(known: {', '.join(known) or 'none'})"


@contextmanager
def input_errors(problem: str, types: tuple[type[Exception], ...]) -> Iterator[None]:
    """What a library raises for a damaged input, as an InputError that begins with the `problem`."""
    try:
        yield
    except (PolcoverError, MemoryError):
        raise
    except types as error:
        raise InputError(f"{problem}: {str(error)[:200] or type(error).__name__}") from None
