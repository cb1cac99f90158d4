"""Files on a web server, read by range requests."""

import hashlib
import html
import re
import shutil
import tempfile
import threading
import urllib.parse
from collections.abc import Callable, Container
from contextlib import closing
from typing import IO, TypeVar

import urllib3
from urllib3 import BaseHTTPResponse

from polcover.errors import DeniedError, RemoteError
from polcover.remote.logins import Hop, Session
from polcover.remote.retries import TRANSIENT_STATUSES, TransientError, retry_after, retrying
from polcover.remote.stores import WHOLE, Entry, Part, Store, bare_tag, range_header

_Result = TypeVar("_Result")

_LINK = re.compile(r"""href\s*=\s*["']([^"'?#]+)["']""", re.IGNORECASE)
_LARGEST_INDEX, _LARGEST_REFUSAL = 8 * 2**20, 2**16
# A file whose server gives it no version is known by this many of its first bytes.
_FINGERPRINT = 2**16
_PROXY_CURE = "put NAME:PASSWORD@ before the proxy's host in https_proxy and http_proxy"
_BROKEN = (urllib3.exceptions.TimeoutError, urllib3.exceptions.ProtocolError)


class WebServer(Store):
    """A folder is an index page with links. The query of `url`, such as a signature, is for the file `signed` alone.

    A Zarr store counts as one file. A server that ignores ranges sends each file whole, once, into a temporary file.
    """

    def __init__(self, url: urllib.parse.SplitResult, signed: str) -> None:
        login, _, host = url.netloc.rpartition("@")
        self.origin, self._signed, self._signed_url = f"{url.scheme}://{host}", signed, url
        self._session = Session(self.origin, login)
        self._landings: dict[str, Hop] = {}
        self._sent_whole: set[str] = set()
        self._takes_last_bytes = True
        self._copies: dict[str, tuple[IO[bytes], Entry]] = {}
        self._lock = threading.Lock()

    def query(self, key: str) -> str:
        return self._signed_url.query if key == self._signed or self._is_in_signed_store(key) else ""

    def _is_in_signed_store(self, key: str) -> bool:
        is_below = key.startswith(f"{self._signed}/") and ".." not in key.split("/")
        return is_below and self._signed.lower().endswith(".zarr")

    def entry(self, key: str) -> Entry | None:
        """By a GET of one byte, since a signed URL allows no HEAD."""
        answer, hop = self._get(key, "bytes=0-0", _head, also=(404, 410, 416))
        version, size = _version(answer), _size(answer)
        if answer.status in (404, 410):
            return Entry(True) if self.listing(key) else None
        if answer.status == 416:
            return Entry(False, 0, version)
        landed, own = urllib.parse.urlsplit(hop.url).path, urllib.parse.urlsplit(self._url(key)).path
        if not key or landed == f"{own}/":
            return Entry(True)
        if _is_page(answer):
            if self.listing(key):
                return Entry(True)
            raise RemoteError(
                f"{self.origin}/{key} is a web page, such as a login, and not the file itself; "
                + self._session.advice(hop)
            )
        if answer.status == 206 and size is not None:
            entry = Entry(False, size, version)
            start = b"" if version else self.read(key, entry, 0, min(size, _FINGERPRINT))
            return entry._replace(version=version or hashlib.sha256(start).hexdigest())
        self._sent_whole.add(key)
        return Entry(False, size, version) if version and size is not None else self._copy(key)[1]

    def listing(self, key: str) -> dict[str, Entry] | None:
        folder = f"{key}/".lstrip("/")
        if self._signed_url.query and not self._is_in_signed_store(folder):
            return None

        def index(answer: BaseHTTPResponse, _: Hop) -> bytes:
            is_index = answer.status == 200 and "html" in answer.headers.get("Content-Type", "")
            return answer.read(_LARGEST_INDEX) if is_index else b""

        page = self._get(folder, None, index, also=range(600)).decode(errors="replace")
        start, entries = f"{self.origin}/{folder}", {}
        for link in _LINK.findall(page):
            target = urllib.parse.unquote(urllib.parse.urljoin(self._url(folder), html.unescape(link)))
            name = target.removeprefix(start).removesuffix("/")
            if target.startswith(start) and name not in ("", ".", "..") and "/" not in name:
                entries[name] = Entry(target.endswith("/"))
        return entries or None

    def read(self, key: str, entry: Entry, start: int, end: int) -> bytes:
        if key in self._sent_whole:
            copy, copied = self._copy(key)
            if copied != entry:
                raise self._replaced(key)
            with self._lock:
                copy.seek(start)
                return copy.read(end - start)

        def part(answer: BaseHTTPResponse, hop: Hop) -> bytes | None:
            self._refuse_page(answer, hop)
            if answer.status == 416 or _size(answer) not in (None, entry.size):
                return None
            if _version(answer) not in ("", entry.version):
                return None
            return _bytes_from(answer, start)

        if (data := self._get(key, f"bytes={start}-{end - 1}", part, also=(416,))) is None:
            raise self._replaced(key)
        return data

    def fetch(self, key: str, span: slice) -> Part | None:
        """If the server does not take the range, the file's size is asked for first."""

        def part(answer: BaseHTTPResponse, hop: Hop) -> tuple[int, Part | None]:
            self._refuse_page(answer, hop)
            entry = Entry(False, _size(answer), _version(answer))
            if answer.status == 200 and span == WHOLE:
                return answer.status, Part(answer.read(), entry)
            if answer.status == 206 and entry.size is not None:
                return answer.status, Part(_bytes_from(answer, span.indices(entry.size)[0]), entry)
            answer.read(_LARGEST_REFUSAL)  # so that the connection is used again
            return answer.status, None

        if key not in self._sent_whole and (span.start >= 0 or self._takes_last_bytes):
            status, found = self._get(key, range_header(span), part, also=(400, 404, 410, 416))
            if found or status in (404, 410):
                return found
            self._takes_last_bytes &= span.start >= 0
        return super().fetch(key, span)

    def post(self, key: str, body: bytes) -> bytes:
        return self._get(key, None, lambda answer, _: answer.read(), body=body)

    def _refuse_page(self, answer: BaseHTTPResponse, hop: Hop) -> None:
        if _is_page(answer) and answer.status == 200:
            raise RemoteError(f"the server now sends a web page, such as a login; {self._session.advice(hop)}")

    def _copy(self, key: str) -> tuple[IO[bytes], Entry]:
        def download(answer: BaseHTTPResponse, _: Hop) -> tuple[IO[bytes], Entry]:
            copy = tempfile.TemporaryFile()  # noqa: SIM115
            shutil.copyfileobj(answer, copy)
            size = copy.tell()
            copy.seek(0)
            return copy, Entry(False, size, _version(answer) or hashlib.file_digest(copy, "sha256").hexdigest())

        with self._lock:
            if key not in self._copies:
                self._copies[key] = self._get(key, None, download)
            return self._copies[key]

    def _url(self, key: str) -> str:
        if query := self.query(key):
            path, below = self._signed_url.path, urllib.parse.quote(key.removeprefix(self._signed))
            return f"{self.origin}{path.rstrip('/') if below else path}{below}?{query}"
        return f"{self.origin}/{urllib.parse.quote(key)}"

    def _get(
        self,
        key: str,
        span: str | None,
        take: Callable[[BaseHTTPResponse, Hop], _Result],
        also: Container[int] = (),
        body: bytes | None = None,
    ) -> _Result:
        """What `take` makes of a successful answer, or of one whose status is among `also`."""
        failed = f"cannot read {self.origin}/{key}"

        def attempt() -> _Result:
            try:
                if body is None:
                    answer, hop = self._answer(key, {"Range": span} if span else {})
                else:
                    answer, hop = self._session.get(Hop(self._url(key)), {"Content-Type": "application/json"}, body)
                with closing(answer):
                    if answer.status in TRANSIENT_STATUSES:
                        raise TransientError(self._refusal(answer, hop), retry_after(answer.headers.get("Retry-After")))
                    if answer.status not in (200, 206) and answer.status not in also:
                        raise (DeniedError if answer.status == 403 else RemoteError)(self._refusal(answer, hop))
                    return take(answer, hop)
            except TransientError as error:
                raise TransientError(f"{failed}: {error}", error.asked) from None
            except RemoteError as error:
                raise type(error)(f"{failed}: {error}") from None
            except (urllib3.exceptions.HTTPError, ValueError) as error:
                is_broken = isinstance(getattr(error, "original_error", error), _BROKEN)
                raise (TransientError if is_broken else RemoteError)(f"{failed}: {_reason(error)}") from None

        return retrying(attempt)

    def _answer(self, key: str, headers: dict[str, str]) -> tuple[BaseHTTPResponse, Hop]:
        """A file is asked for where its redirects last led, until that place refuses, as when a signature expires."""
        if landing := self._landings.get(key):
            answer, hop = self._session.get(landing, headers)
            if answer.status == 206:
                return answer, hop
            answer.close()
            self._landings.pop(key, None)
        answer, hop = self._session.get(Hop(self._url(key)), headers)
        if answer.status == 206 and hop.url != self._url(key):
            self._landings[key] = hop
        return answer, hop

    def _refusal(self, answer: BaseHTTPResponse, hop: Hop) -> str:
        refusal = f"the server answered {answer.status} {answer.reason}"
        if answer.status == 407:
            return f"{refusal}; {_PROXY_CURE}"
        if answer.status in (401, 403):
            expiry = "the URL's signature may have expired, or " if self._signed_url.query else ""
            return f"{refusal}; {expiry}{self._session.advice(hop)}"
        return refusal


def _head(answer: BaseHTTPResponse, hop: Hop) -> tuple[BaseHTTPResponse, Hop]:
    if answer.status == 206:
        answer.read(2)  # to its end, so that the connection is used again
    return answer, hop


def _bytes_from(answer: BaseHTTPResponse, start: int) -> bytes:
    if not answer.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
        raise RemoteError("the server did not send the range of bytes that was asked for")
    return answer.read()


def _version(answer: BaseHTTPResponse) -> str:
    return bare_tag(answer.headers.get("ETag", "")) or answer.headers.get("Last-Modified", "")


def _size(answer: BaseHTTPResponse) -> int | None:
    """The size of the whole file, if the answer tells it."""
    header = "Content-Range" if answer.status == 206 else "Content-Length"
    size = answer.headers.get(header, "").rpartition("/")[2]
    is_compressed = answer.status != 206 and "Content-Encoding" in answer.headers
    return int(size) if size.isdecimal() and not is_compressed else None


def _is_page(answer: BaseHTTPResponse) -> bool:
    return answer.headers.get("Content-Type", "").startswith("text/html")


def _reason(error: Exception) -> str:
    """An error's words, without the connection that they name or any query that they quote."""
    if isinstance(error, urllib3.exceptions.ProxyError):
        words = _reason(error.original_error)
        return f"the proxy cannot be used: {words}" + (f"; {_PROXY_CURE}" if "failed: 407" in words else "")
    words = re.sub(r"(<urllib3[^>]*>|HTTPS?Connection(Pool)?\([^)]*\)): |\?\S+", "", str(error))
    return words[:200] or type(error).__name__
