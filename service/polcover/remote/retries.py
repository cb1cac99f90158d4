"""Trying again after failures that may pass, for a bounded time."""

import logging
import math
import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from polcover.errors import RemoteError, without_secrets

_Result = TypeVar("_Result")

TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
ATTEMPTS, RETRY_SECONDS = 6, 60.0
_FIRST_PAUSE, _LONGEST_PAUSE, _SILENT_SECONDS = 0.25, 30.0, 3.0


class TransientError(RemoteError):
    """A failure that may pass. `asked` is the number of seconds that the server wants to be left alone."""

    def __init__(self, message: str, asked: float = 0.0) -> None:
        super().__init__(message)
        self.asked = asked


def retrying(call: Callable[[], _Result], seconds: float = RETRY_SECONDS) -> _Result:
    """Repeat a call that raises TransientError. No attempt starts later than `seconds` after the first."""
    deadline = time.monotonic() + seconds
    for attempt in range(ATTEMPTS - 1):
        try:
            return call()
        except TransientError as error:
            if not pause(str(error), attempt, error.asked, deadline - time.monotonic()):
                raise RemoteError(f"{error}{come_back(error.asked)}") from None
    return call()


def pause(failure: str, attempt: int, asked: float, longest: float = math.inf) -> bool:
    """Wait before the next attempt, unless that would take over `longest` seconds. A long wait is announced."""
    seconds = asked + random.uniform(0.5, 1) * min(_FIRST_PAUSE * 2 ** min(attempt, 10), _LONGEST_PAUSE)
    if seconds > longest:
        return False
    if seconds > _SILENT_SECONDS:
        logging.getLogger("polcover").warning("Trying again in %.0f seconds: %s", seconds, without_secrets(failure))
    time.sleep(seconds)
    return True


def come_back(asked: float) -> str:
    """The end of a message, for a server that asked for a longer wait than it gets."""
    return f"; it asks for a wait of {asked:.0f} seconds (Retry-After), so try again then" if asked else ""


def retry_after(header: str | None) -> float:
    """The seconds that a Retry-After header asks for. It is a number or a date."""
    from email.utils import mktime_tz, parsedate_tz  # slow to import

    value = (header or "").strip()
    if value.replace(".", "", 1).isdecimal():
        return float(value)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(value):
            return max(mktime_tz(date) - time.time(), 0)
    return 0.0
