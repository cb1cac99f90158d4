"""Object stores, through fsspec's file systems, set up to try again and to fail in time."""

import os
import re
import urllib.parse
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from polcover.errors import DeniedError, InputError, PolcoverError, RemoteError, without_secrets
from polcover.remote.retries import ATTEMPTS, RETRY_SECONDS, TRANSIENT_STATUSES, TransientError, retry_after, retrying
from polcover.remote.stores import PATIENCE_SECONDS, Entry, Part, Store, bare_tag, range_header

_Result = TypeVar("_Result")

_S3 = ("s3://", "s3a://")
_HOST = re.compile(r"(\[.*\]|[^:\[]*)(:\d+)?")
_CONNECTIONS = 64
_SETTINGS_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_KEYS = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
_PERMISSIONS = {
    "read": "s3:GetObject. Without s3:ListBucket, a folder or a missing file gets this answer too. If the bucket is "
    "requester-pays, set AWS_REQUEST_PAYER=requester",
    "write": "s3:PutObject",
}
# The errors of a connection that broke, in Python, botocore and aiohttp. They go by name, since S3 is an extra.
_BROKEN = {"ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError", "ResponseParserError"}
_BROKEN |= {"ClientConnectionError", "ClientPayloadError"}


def file_system(url: str, patience: float, attempts: int = 1) -> tuple[Any, str]:
    """The file system of a URL or folder, and the path within it.

    A socket may be silent for `patience` seconds, and S3's client makes each request up to `attempts` times.
    """
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False}
    if is_s3 := url.lower().startswith(_S3):
        if without_secrets(url) != url:
            raise InputError(f"an s3:// URL takes no password or query; {_KEYS}, or give a signed https:// URL")
        retries = {"total_max_attempts": attempts, "mode": "standard"}
        limits = {"connect_timeout": patience, "read_timeout": patience, "retries": retries}
        # fsspec would share an instance whatever the credentials have become.
        options |= {"skip_instance_cache": True, "config_kwargs": limits | {"max_pool_connections": _CONNECTIONS}}
        options["anon"] = os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "on", "1")
        if os.environ.get("AWS_REQUEST_PAYER", "").lower() == "requester":
            options["requester_pays"] = True
    check_login(url)
    try:
        fs, path = fsspec.url_to_fs(url, **options)
    except Exception as error:  # some file systems connect at once, and raise their own client's errors
        lacks_extra = is_s3 and isinstance(error, ImportError)
        raise InputError("install polcover[s3]" if lacks_extra else reason(error, url)) from None
    if is_s3:
        fs.retries = 1
        if attempts == 1:  # a call is then repeated whole, so it should be one request
            fs.max_concurrency = 1
    return fs, path


def _shared_s3(attempts: int) -> Any:
    """One file system serves every bucket, until the process or what botocore is set up by changes.

    Its client takes over 10 MB, and is slow to make. It remembers nothing about files.
    """
    files = (os.environ.get(variable, default) for variable, default in _SETTINGS_FILES.items())
    return _s3_for(attempts, os.getpid(), frozenset(os.environ.items()), *map(_contents, files))


@lru_cache(maxsize=4)
def _s3_for(attempts: int, *_circumstances: Hashable) -> Any:
    return file_system("s3://", PATIENCE_SECONDS, attempts)[0]


def _contents(file: str) -> bytes:
    try:
        return Path(os.path.expandvars(file)).expanduser().read_bytes()
    except (OSError, RuntimeError):  # the second if there is no home
        return b""


def check_login(url: str) -> None:
    """Refuse a URL whose password would be read as a part of its host or path."""
    authority = re.split("[/?#]", url.partition("://")[2])[0]
    if not _HOST.fullmatch(authority.rpartition("@")[2]) and without_secrets(url) != url:
        raise InputError(f"{url} is not a usable URL: check its port, and percent-encode any / ? # in a password")


def modified(facts: Mapping[str, Any]) -> str:
    """Whatever a file system's listing says that changes with a file's contents."""
    keys = ("ETag", "etag", "LastModified", "mtime", "modify", "created")
    return bare_tag(str(next((facts[key] for key in keys if key in facts), "")))


def reason(error: BaseException, url: str) -> str:
    """A library's words for an error, without any part of the password or query of `url`, which it may quote."""
    text = without_secrets(str(error)) or type(error).__name__
    login = re.search(r"://[^/:]*:(.+)@", url)
    secrets = [*re.split(r"[/?#@:]", login[1]), login[1]] if login else []
    for secret in sorted(filter(None, [*secrets, url.partition("?")[2]]), key=len, reverse=True):
        for spelling in (secret, urllib.parse.unquote(secret)):
            text = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", "...", text)
    return text


def _answer(error: BaseException) -> Mapping[str, Any]:
    """What botocore knows of the answer behind an error, which s3fs may have wrapped."""
    response = getattr(error.__cause__ or error, "response", None)
    return response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind a file system's error."""
    return _answer(error).get("HTTPStatusCode") or getattr(error.__cause__ or error, "status", None)


def persisting(call: Callable[[], _Result], url: str, seconds: float = RETRY_SECONDS) -> _Result:
    """Call a file system, and again after a broken connection or a server's error. Other errors are left alone."""

    def attempt() -> _Result:
        try:
            return call()
        except Exception as error:
            if status_of(error) in TRANSIENT_STATUSES or _BROKEN & {kind.__name__ for kind in type(error).__mro__}:
                asked = retry_after(_answer(error).get("HTTPHeaders", {}).get("retry-after"))
                raise TransientError(_failure(error, url), asked) from None
            raise

    return retrying(attempt, seconds)


def _failure(error: BaseException, url: str) -> str:
    words = re.sub(r"^\[Errno \d+\] | \(reached max retries: \d+\)", "", reason(error, url))
    return f"the store answered {status}: {words}" if (status := status_of(error)) else words


def open_bucket(url: str) -> "Bucket":
    """The store at a URL that has no path."""
    return S3Bucket(url) if url.startswith(_S3) else Bucket(url)


class Bucket(Store):
    """Any object store whose fsspec package is installed."""

    def __init__(self, url: str) -> None:
        self._url, self.origin = url, without_secrets(url)
        try:
            self._unshared, self._root = file_system(url, PATIENCE_SECONDS)
        except InputError as error:
            raise InputError(f"cannot open {self.origin}: {error}") from None

    @cached_property
    def _fs(self) -> Any:
        return self._unshared

    def entry(self, key: str) -> Entry | None:
        def look() -> Entry | None:
            with suppress(FileNotFoundError):
                return _entry(self._fs.info(self._path(key)))
            return None

        return self._call("read", key, look)

    def listing(self, key: str) -> dict[str, Entry] | None:
        def look() -> list[dict[str, Any]]:
            with suppress(FileNotFoundError):
                return self._fs.ls(self._path(key), detail=True)
            return []

        try:
            paths = {facts["name"].rstrip("/"): facts for facts in self._call("list", key, look)}
        except DeniedError:
            return None
        paths.pop(self._path(key), None)
        return {path.rpartition("/")[2]: self._listed(facts) for path, facts in paths.items()}

    def read(self, key: str, entry: Entry, start: int, end: int) -> bytes:
        data = self._call("read", key, lambda: self._fs.cat_file(self._path(key), start=start, end=end))
        if self.entry(key) != entry:
            raise self._replaced(key)
        return data

    def check_upload(self, key: str) -> None:
        probe = f"{key}.write-check"
        self._call("write", key, lambda: self._fs.pipe_file(self._path(probe), b""))
        with suppress(RemoteError):
            self.remove(probe)

    def upload(self, source: Path, key: str) -> None:
        self._call("write", key, lambda: self._fs.put_file(str(source), self._path(key)))

    def remove(self, key: str) -> None:
        self._call("remove", key, lambda: self._fs.rm_file(self._path(key)))

    def _listed(self, facts: Mapping[str, Any]) -> Entry:
        """A listing may word a file's version differently from `entry`, so that is asked for when it is needed."""
        return Entry(facts["type"] == "directory")

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def _call(self, verb: str, key: str, call: Callable[[], _Result], seconds: float = RETRY_SECONDS) -> _Result:
        failed = f"cannot {verb} {self.origin}/{key}"
        try:
            return persisting(call, self._url, seconds)
        except PolcoverError as error:
            raise RemoteError(f"{failed}: {error}") from None
        except Exception as error:  # each fsspec backend raises its own client's errors
            message = f"{failed}: {_failure(error, self._url)}"
            if isinstance(error, PermissionError) or status_of(error) == 403:
                is_known = self._url.startswith(_S3) and verb in _PERMISSIONS
                hint = f"; the credentials are wrong or lack {_PERMISSIONS[verb]}" if is_known else ""
                raise DeniedError(message + hint) from None
            _s3_for.cache_clear()  # a client that found no credentials, or whose token has expired, never looks again
            hint = f"; {_KEYS}, or AWS_NO_SIGN_REQUEST=YES for a public bucket" if "credentials" in str(error) else ""
            raise RemoteError(message + hint) from None


class S3Bucket(Bucket):
    """S3 says with each part of an object which version it is of, and can be tried for writing without a trace."""

    @cached_property
    def _fs(self) -> Any:
        """It is chosen at the first request, since that is when a new one reads its credentials."""
        return _shared_s3(attempts=1)

    def read(self, key: str, entry: Entry, start: int, end: int) -> bytes:
        part = self._call("read", key, lambda: self._get(key, slice(start, end)))
        if not part.data or part.entry.version not in ("", entry.version):
            raise self._replaced(key)
        return part.data

    def fetch(self, key: str, span: slice) -> Part | None:
        def look() -> Part | None:
            try:
                return self._get(key, span)
            except FileNotFoundError as error:
                if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "NoSuchBucket":
                    raise
                return None

        return self._call("read", key, look)

    def _get(self, key: str, span: slice) -> Part:
        from fsspec.asyn import sync

        async def get() -> Part:
            request = self._request(key) | ({"Range": header} if (header := range_header(span)) else {})
            try:
                answer = await self._fs._call_s3("get_object", **request)  # fsspec's coroutines have such names
            except OSError as error:
                if status_of(error) == 416:  # the object ends before the span
                    return Part(b"", Entry(False))
                raise
            try:
                data = await answer["Body"].read()
            finally:
                answer["Body"].close()
            size = answer.get("ContentRange", "").rpartition("/")[2]
            return Part(data, Entry(False, int(size) if size.isdecimal() else None, bare_tag(answer.get("ETag", ""))))

        return sync(self._fs.loop, get)

    def check_upload(self, key: str) -> None:
        """An upload in parts that is never completed needs the same permission as any other, and makes no object."""
        request = self._request(key)
        begun = self._call("write", key, lambda: self._fs.call_s3("create_multipart_upload", **request))
        request["UploadId"] = begun["UploadId"]
        with suppress(RemoteError):
            self._call("write", key, lambda: self._fs.call_s3("abort_multipart_upload", **request))

    def upload(self, source: Path, key: str) -> None:
        self._call("write", key, lambda: self._uploader.put_file(str(source), self._path(key)), seconds=0)

    @cached_property
    def _uploader(self) -> Any:
        """A file system whose client does the retrying, since it can repeat one part of a large upload."""
        return _shared_s3(ATTEMPTS)

    def _listed(self, facts: Mapping[str, Any]) -> Entry:
        return _entry(facts)

    def _request(self, key: str) -> dict[str, str]:
        return {"Bucket": self._root, "Key": key, **self._fs.req_kw}


def _entry(facts: Mapping[str, Any]) -> Entry:
    return Entry(facts["type"] == "directory", int(facts.get("size") or 0), modified(facts))
