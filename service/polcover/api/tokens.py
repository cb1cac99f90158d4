"""Bearer tokens from a secret file."""

import hashlib
import hmac
import logging
import re
from pathlib import Path
from typing import NamedTuple

from polcover.errors import InputError, UnauthorisedError
from polcover.text import read_text

_log = logging.getLogger("polcover")
_NAMED = re.compile(r"(\w[\w.@-]{0,63}):[ \t]+(\S+)")


class Holder(NamedTuple):
    """Whose token it is. Tokens without a name share one `name`, but each has an `identity` of its own."""

    name: str = "anonymous"
    identity: str = ""


class Tokens:
    """One TOKEN or NAME: TOKEN a line.

    The file is read again when it changes; if it is then unusable, the old tokens stay.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp, self._tokens = self._modified(), self._read()

    def check(self, authorization: str) -> Holder:
        if (stamp := self._modified()) != self._stamp:
            try:
                self._tokens = self._read()
            except InputError as error:
                _log.warning("%s", error)
            self._stamp = stamp
        scheme, _, given = authorization.partition(" ")
        matches = [who for token, who in self._tokens.items() if hmac.compare_digest(given.strip().encode(), token)]
        if scheme.lower() != "bearer" or not matches:
            raise UnauthorisedError("send a valid token as the header Authorization: Bearer TOKEN")
        return matches[0]

    @property
    def names(self) -> set[str]:
        return {holder.name for holder in self._tokens.values()}

    def _modified(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def _read(self) -> dict[bytes, Holder]:
        """A whole line is a token too, whatever it looks like."""
        lines, tokens = (line.strip() for line in read_text(self._path).splitlines()), dict[bytes, Holder]()
        for line in (line for line in lines if line and not line.startswith("#")):
            holder = Holder("unnamed", f"token {hashlib.sha256(line.encode()).hexdigest()}")
            if named := _NAMED.fullmatch(line):
                tokens[named[2].encode()] = holder = Holder(named[1], f"name {named[1]}")
            tokens.setdefault(line.encode(), holder)
        if not tokens:
            raise InputError(f"the token file {self._path} holds no token")
        return tokens
