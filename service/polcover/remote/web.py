"""Files on a web server, read by range requests."""

import html
import re
import shutil
import tempfile
import threading
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO

import urllib3

from polcover.errors import RemoteError
from polcover.remote.stores import ATTEMPTS, PATIENCE_SECONDS, Entry, Store

_LINK = re.compile(r"""href\s*=\s*["']([^"'?#]+)["']""", re.IGNORECASE)
_LARGEST_INDEX = 8 * 2**20
_CONNECTIONS = 16


class WebServer(Store):
    """A folder is an index page with links. `query`, such as a signature, belongs to the file `signed` alone.

    A server that ignores ranges sends each file whole, once, into a temporary file.
    """

    def __init__(self, url: urllib.parse.SplitResult, signed: str) -> None:
        host = url.netloc.rpartition("@")[2]
        self.origin, self._signed, self._query = f"{url.scheme}://{host}", signed, url.query
        self._signed_path = url.path
        login = urllib.parse.unquote(url.netloc.rpartition("@")[0])
        self._headers = urllib3.make_headers(basic_auth=login or None)
        retries = urllib3.Retry(None, ATTEMPTS, ATTEMPTS, 5, ATTEMPTS, 0, status_forcelist=(429, 500, 502, 503, 504))
        options = {"retries": retries.new(backoff_factor=0.3), "timeout": PATIENCE_SECONDS, "maxsize": _CONNECTIONS}
        proxy = None if urllib.request.proxy_bypass(host) else urllib.request.getproxies().get(url.scheme)
        self._pool = urllib3.ProxyManager(proxy, **options) if proxy else urllib3.PoolManager(**options)  # type: ignore[arg-type]
        self._whole: dict[str, IO[bytes]] = {}
        self._lock = threading.Lock()

    def entry(self, key: str) -> Entry | None:
        """By a GET of one byte, since a signed URL allows no HEAD."""
        with self._answer(key, {"Range": "bytes=0-0"}) as answer:
            if answer.status in (404, 410):
                return Entry(True) if not self._query and self.listing(key) else None
            version = answer.headers.get("ETag") or answer.headers.get("Last-Modified", "")
            if answer.status == 416:
                return Entry(False, 0, version)
            self._require_success(answer, key)
            if not key or urllib.parse.urlsplit(answer.url or "").path.endswith("/"):
                return Entry(True)
            if answer.headers.get("Content-Type", "").startswith("text/html"):
                if self.listing(key):
                    return Entry(True)
                raise RemoteError(f"{self.origin}/{key} is a web page, such as a login, and not the file itself")
            if (
                answer.status == 206
                and (size := answer.headers.get("Content-Range", "").rpartition("/")[2]).isdecimal()
            ):
                answer.read()
                return Entry(False, int(size), version)
        with self._answer(key) as answer:
            self._require_success(answer, key)
            copy = self._whole[key] = tempfile.TemporaryFile()  # noqa: SIM115
            shutil.copyfileobj(answer, copy)
            return Entry(False, copy.tell(), version)

    def listing(self, key: str) -> dict[str, Entry] | None:
        if self._query:
            return None
        folder = f"{key}/".lstrip("/")
        with self._answer(folder) as answer:
            if answer.status != 200 or "html" not in answer.headers.get("Content-Type", ""):
                return None
            page = answer.read(_LARGEST_INDEX).decode(errors="replace")
        start, entries = f"{self.origin}/{folder}", {}
        for link in _LINK.findall(page):
            target = urllib.parse.unquote(urllib.parse.urljoin(self._url(folder), html.unescape(link)))
            name = target.removeprefix(start).removesuffix("/")
            if target.startswith(start) and name not in ("", ".", "..") and "/" not in name:
                entries[name] = Entry(target.endswith("/"))
        return entries or None

    def read(self, key: str, start: int, end: int) -> bytes:
        if copy := self._whole.get(key):
            with self._lock:
                copy.seek(start)
                return copy.read(end - start)
        with self._answer(key, {"Range": f"bytes={start}-{end - 1}"}, preload=True) as answer:
            self._require_success(answer, key)
            if not answer.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                raise RemoteError(f"{self.origin}/{key} was not answered with the range of bytes that was asked for")
            return answer.data

    def _url(self, key: str) -> str:
        path = self._signed_path if self._query and key == self._signed else f"/{urllib.parse.quote(key)}"
        return self.origin + path + (f"?{self._query}" if self._query and key == self._signed else "")

    @contextmanager
    def _answer(
        self, key: str, headers: dict[str, str] | None = None, preload: bool = False
    ) -> Iterator[urllib3.BaseHTTPResponse]:
        try:
            sent = self._headers | (headers or {})
            with closing(self._pool.request("GET", self._url(key), headers=sent, preload_content=preload)) as answer:
                yield answer
        except urllib3.exceptions.HTTPError as error:
            # The error's own text would give the query away.
            reason = str(getattr(error, "reason", None) or type(error).__name__).replace(self._query or "\0", "...")
            raise RemoteError(f"cannot read {self.origin}/{key}: {reason[:200]}") from None

    def _require_success(self, answer: urllib3.BaseHTTPResponse, key: str) -> None:
        if answer.status not in (200, 206):
            raise RemoteError(f"cannot read {self.origin}/{key}: the server answered {answer.status} {answer.reason}")
