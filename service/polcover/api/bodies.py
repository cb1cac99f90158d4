"""Reading a request's body: within the limits, inflated, and out of its multipart wrapping."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from flask import request
from werkzeug.exceptions import ClientDisconnected
from werkzeug.sansio import multipart

from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import InputError, MediaTypeError, TooLargeError
from polcover.scenes.uploads import Upload

_PIECE, _FORM_PIECE = MEGABYTE, 2**16
_MOST_PARTS = 1024


class Form(NamedTuple):
    files: list[Upload]
    fields: dict[str, list[str]]


def read_body(settings: Settings, arrived: Callable[[int], None]) -> bytes:
    """The body as it was sent. `arrived` is told the size of each piece."""
    too_large = TooLargeError(f"the body is over {settings.max_body_mb} MB (max-body-mb); send smaller tiles")
    if (request.content_length or 0) > settings.max_body_mb * MEGABYTE:
        raise too_large

    try:
        body = _gather(request.stream.read, settings.max_body_mb, too_large, arrived)
    except (OSError, ClientDisconnected):
        raise InputError("the body broke off before its end") from None
    if len(body) < (request.content_length or 0):
        raise InputError("the body broke off before its end")
    if not body:
        raise InputError("the request has no body: post the tile")
    return body


def decoded(body: bytes, settings: Settings, grown: Callable[[int], None]) -> bytes:
    """The body without its Content-Encoding. `grown` is told the size of each inflated piece."""
    encoding = (request.content_encoding or "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        raise MediaTypeError(f"Content-Encoding must be gzip or deflate, not {encoding[:40]!r}")
    return body if encoding == "identity" else inflate(body, settings, grown, encoding)


def inflate(body: bytes, settings: Settings, grown: Callable[[int], None], encoding: str = "gzip") -> bytes:
    too_large = TooLargeError(f"inflated, the body is over {settings.max_inflated_mb} MB (max-inflated-mb)")
    try:
        read = _deflated(body) if encoding == "deflate" else gzip.GzipFile(fileobj=io.BytesIO(body)).read
        return _gather(read, settings.max_inflated_mb, too_large, grown)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the body is not valid {encoding}: {error}") from None


def _deflated(body: bytes) -> Callable[[int], bytes]:
    inflater, source = zlib.decompressobj(), io.BytesIO(body)

    def read(size: int) -> bytes:
        while not inflater.eof:
            compressed = inflater.unconsumed_tail or source.read(_PIECE)
            if piece := inflater.decompress(compressed, size):
                return piece
            if not compressed:
                raise EOFError("it ends too soon")
        return b""

    return read


def _gather(
    read: Callable[[int], bytes], limit_mb: int, too_large: TooLargeError, grown: Callable[[int], None]
) -> bytes:
    """Memory is taken only as bytes arrive, and never past the limit."""
    buffer = io.BytesIO()
    while piece := read(_PIECE):
        if buffer.tell() + len(piece) > limit_mb * MEGABYTE:
            raise too_large
        grown(len(piece))
        buffer.write(piece)
    return buffer.getvalue()


def parse_form(body: bytes, settings: Settings, grown: Callable[[int], None]) -> Form:
    """The parts of multipart/form-data, held in memory. A lone file that is gzipped is inflated.

    Generated clients send a file without a name unless they are given one, so any part that is not text is a file.
    """
    grown(len(body))
    uploads: list[Upload] = []
    fields: dict[str, list[str]] = {}
    try:
        for field, file_name, data in _parts(body):
            if file_name or b"\0" in data[:256] or data.startswith(b"{"):
                uploads.append(Upload(field, file_name, data))
            elif data:  # a browser sends the inputs that were left empty
                fields.setdefault(field, []).append(data.decode(errors="replace"))
    except ValueError as error:
        raise InputError(f"the body is not valid multipart/form-data: {error}") from None
    if not uploads:
        raise InputError("the form needs a file, as in curl -F tile=@scene.npy")
    if not uploads[1:] and (first := uploads[0]).data.startswith(b"\x1f\x8b"):
        uploads = [Upload(first.field, first.name.removesuffix(".gz"), inflate(first.data, settings, grown))]
    return Form(uploads, fields)


def _parts(body: bytes) -> Iterator[tuple[str, str, bytes]]:
    """Each part's field, file name and content."""
    # Some generated clients leave the boundary out of the header. It is the body's first line too.
    boundary = request.mimetype_params.get("boundary", "").encode() or body[2:74].partition(b"\r\n")[0]
    decoder, source, count = multipart.MultipartDecoder(boundary), io.BytesIO(body), 0
    while not isinstance(event := decoder.next_event(), multipart.Epilogue):
        if isinstance(event, multipart.NeedData):
            decoder.receive_data(source.read(_FORM_PIECE) or None)
        elif isinstance(event, multipart.Field | multipart.File):
            if (count := count + 1) > _MOST_PARTS:
                raise TooLargeError(f"the form has over {_MOST_PARTS:,} parts; send a series as one stack or cube")
            field, file_name, content = event.name or "", getattr(event, "filename", ""), io.BytesIO()
        elif isinstance(event, multipart.Data):
            content.write(event.data)
            if not event.more_data:
                yield field, file_name, content.getvalue()
