"""Sending an answer, and counting it as the client saw it."""

from collections.abc import Callable, Iterator, Sequence

from flask import Response

from polcover.api.npz_writer import Buffer
from polcover.api.settings import MEGABYTE
from polcover.errors import AbandonedError

_PIECE = MEGABYTE


class Delivery:
    """A response's body in pieces. `record` is called once, with the status, or with 499 if the client went away.

    That happens before the last piece leaves, so a client that has its whole answer finds it in the metrics.
    """

    def __init__(self, response: Response, record: Callable[[int], None], release: Callable[[], None]) -> None:
        self._buffers: Sequence[Buffer] = list(response.response)  # type: ignore[arg-type]
        self._status, self._release = response.status_code, release
        self._record: Callable[[int], None] | None = record
        self.size = sum(map(len, self._buffers))
        if self.size <= _PIECE:
            self._buffers = [b"".join(self._buffers)]
            self._recorded(self._status)

    def __iter__(self) -> Iterator[bytes]:
        left = self.size
        for buffer in self._buffers:
            for start in range(0, len(buffer), _PIECE):
                piece = bytes(memoryview(buffer)[start : start + _PIECE])
                if not (left := left - len(piece)):
                    self._recorded(self._status)
                yield piece

    def close(self) -> None:
        self._recorded(AbandonedError.status)
        self._buffers = ()
        self._release()

    def _recorded(self, status: int) -> None:
        record, self._record = self._record, None
        if record:
            record(status)
