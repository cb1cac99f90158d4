"""Requests that follow redirects through a login, and give each host only the credentials that are for it."""

import base64
import netrc
import os
import urllib.request
from collections.abc import Hashable, Mapping
from functools import lru_cache
from http.cookiejar import CookieJar, DefaultCookiePolicy
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote, urljoin, urlsplit

import urllib3

from polcover.errors import InputError, RemoteError
from polcover.remote.confinement import allowed
from polcover.remote.stores import PATIENCE_SECONDS

TOKENS = "POLCOVER_BEARER_TOKENS"
# NASA's Earthdata, and the Alaska Satellite Facility, which holds its radar products.
_EARTHDATA = (".earthdata.nasa.gov", ".earthdatacloud.nasa.gov", ".asf.alaska.edu")
_CONNECTIONS, _MOST_REDIRECTS, _LARGEST_REDIRECT = 16, 15, 2**16


class Hop(NamedTuple):
    """A URL on the way to a file, and whether the way there led over HTTPS."""

    url: str
    after_https: bool = False


class Session:
    """The requests for the files of one host. `login` is the `name:password` in their URL, if there is one."""

    def __init__(self, origin: str, login: str) -> None:
        self._origin, self._login, self._cookies = urlsplit(origin), login, _cookie_jar(origin, login)
        self._proxies, self._allowed = urllib.request.getproxies(), allowed.get()
        self._passwords, self._netrc_fault = _netrc_passwords()

    def get(
        self, hop: Hop, headers: Mapping[str, str], body: bytes | None = None
    ) -> tuple[urllib3.BaseHTTPResponse, Hop]:
        """The answer at the end of any redirects, with its body unread, and where it came from. A `body` is posted."""
        for _ in range(_MOST_REDIRECTS):
            url = urlsplit(hop.url)
            if url.scheme not in ("http", "https") or not url.hostname:
                raise RemoteError("the server redirects to an address that is neither http:// nor https://")
            if self._allowed:
                self._allowed.require(hop.url, f"the address that {self._origin.hostname} redirects to")
            request = urllib.request.Request(hop.url, headers=dict(headers))
            if url.scheme == "https" or not hop.after_https:
                self._cookies.add_cookie_header(request)
                if authorization := self._authorization(url):
                    request.add_header("Authorization", authorization)
            method, sent = "GET" if body is None else "POST", dict(request.header_items())
            answer = self._pool(url).request(
                method, hop.url, body=body, headers=sent, redirect=False, preload_content=False
            )
            for cookie in self._cookies.make_cookies(answer, request):  # type: ignore[arg-type]
                cookie.secure |= url.scheme == "https"
                self._cookies.set_cookie_if_ok(cookie, request)
            if not (location := answer.get_redirect_location()):
                return answer, hop
            answer.read(_LARGEST_REDIRECT)  # so that the connection is used again
            answer.close()
            body = None if answer.status == 303 else body
            hop = Hop(urljoin(hop.url, location), hop.after_https or url.scheme == "https")
        raise RemoteError(f"the server redirects in a circle; {self.advice(hop)}")

    def advice(self, hop: Hop) -> str:
        """What to do about a host that wants a login."""
        url = urlsplit(hop.url)
        if url.scheme == "http" and hop.after_https:
            return f"the way to {url.hostname} leads from https down to http, where no credential is sent"
        if self._authorization(url):
            return f"check the password or token for {url.hostname}"
        token = "EARTHDATA_TOKEN" if _is_earthdata(url) else TOKENS
        return f"if {url.hostname} needs a login, give it in ~/.netrc or {token}{self._netrc_fault}"

    def _authorization(self, url: SplitResult) -> str | None:
        origin = self._origin
        if self._login and url.netloc.lower() == origin.netloc.lower() and url.scheme in (origin.scheme, "https"):
            return basic(self._login)
        if token := _bearer_token(url):
            return f"Bearer {token}"
        return self._passwords.get(url.hostname or "")

    def _pool(self, url: SplitResult) -> urllib3.PoolManager:
        proxy = self._proxies.get(url.scheme, "")
        proxy = "" if proxy and urllib.request.proxy_bypass(url.netloc) else proxy
        return _shared_pool(proxy, os.getpid(), os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))


def basic(login: str) -> str:
    """The Authorization header for the `name:password` of a URL."""
    return _basic(*map(unquote, login.partition(":")[::2]))


def _basic(name: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


@lru_cache(maxsize=8)
def _shared_pool(proxy: str, *_circumstances: Hashable) -> urllib3.PoolManager:
    """Connections serve every URL of their host. Logins, cookies and signatures belong to the requests."""
    options: dict[str, Any] = {"retries": False, "timeout": PATIENCE_SECONDS, "maxsize": _CONNECTIONS}
    if not proxy:
        return urllib3.PoolManager(**options)
    scheme, _, rest = proxy.partition("://") if "://" in proxy else ("http", "", proxy)
    login, _, host = rest.rpartition("@")
    headers = {"Proxy-Authorization": basic(login)} if login else {}
    return urllib3.ProxyManager(f"{scheme}://{host}", proxy_headers=headers, **options)


@lru_cache(maxsize=64)
def _cookie_jar(origin: str, login: str) -> CookieJar:
    """One login serves all of a host's files. Cookies are kept in memory only."""
    return CookieJar(DefaultCookiePolicy(strict_ns_domain=DefaultCookiePolicy.DomainStrictNonDomain))


def _netrc_passwords() -> tuple[dict[str, str], str]:
    """Authorization headers by host, and what is wrong with the file. Its `default` entry is for no host."""
    file = Path(os.environ.get("NETRC") or "~/.netrc")
    try:
        hosts = netrc.netrc(os.path.expanduser(file)).hosts  # noqa: PTH111 (Path's raises if there is no home)
    except FileNotFoundError:
        return {}, ""
    except (netrc.NetrcParseError, OSError, UnicodeError):  # the parser's message may quote a password
        form = "readable UTF-8 without a byte-order mark, in lines of: machine HOST login NAME password WORD"
        return {}, f" ({file} was left out: it must be {form})"
    hosts.pop("default", None)
    return {host.lower(): _basic(name, password or "") for host, (name, _, password) in hosts.items()}, ""


def _is_earthdata(url: SplitResult) -> bool:
    return url.scheme == "https" and f".{url.hostname}".endswith(_EARTHDATA)


def _bearer_token(url: SplitResult) -> str:
    entries = [entry.partition("=") for entry in os.environ.get(TOKENS, "").replace(",", " ").split()]
    if not all(host and token.strip("=") and "/" not in host for host, _, token in entries):
        raise InputError(f"{TOKENS} must be HOST=TOKEN, or several of those with commas between them")
    tokens = {host.lower(): token for host, _, token in entries}
    earthdata = os.environ.get("EARTHDATA_TOKEN", "") if _is_earthdata(url) else ""
    port = url.port or (443 if url.scheme == "https" else 80)
    return tokens.get(f"{url.hostname}:{port}") or tokens.get(url.hostname or "") or "".join(earthdata.split())
