"""The items of a STAC item, collection, catalogue or search, through its links and pages."""

import json
import urllib.parse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from polcover.errors import InputError, input_errors
from polcover.remote import Location, is_url, linked
from polcover.remote.paths import RemotePath
from polcover.text import decoded

Json = Mapping[str, Any]

MOST_ITEMS = 5000
_SNIFFED_BYTES = 2**20


class Entry(NamedTuple):
    """A STAC object, and the `file` that it was read from."""

    content: Json
    file: Location

    @property
    def properties(self) -> Json:
        return self.content.get("properties") or {}

    def links(self, *relations: str) -> list[Json]:
        return [link for link in self.content.get("links") or () if link.get("rel") in relations]

    def resolve(self, href: str) -> Location:
        """A relative link goes by the object's own address, unless its file was saved with what it links to."""
        beside, home = linked(href, self.file), next((link["href"] for link in self.links("self")), "")
        if is_url(href) or not is_url(home) or (not isinstance(beside, RemotePath) and beside.exists()):
            return beside
        return linked(urllib.parse.urljoin(home, href), self.file)


def recognises(path: Location) -> bool:
    """The URL of an item or a search may have no suffix."""
    if (path.suffix.lower() not in (".json", ".geojson") and isinstance(path, Path)) or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(64)
        if not start.translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip().startswith(b"{"):
            return False
        start = b"".join((start + file.read(_SNIFFED_BYTES)).replace(b"\0", b"").split())
    return any(mark in start for mark in (b'"stac_version"', b'"assets"', b'"features":[]'))


def items_of(path: Location) -> list[Entry]:
    items, waiting, seen = dict[object, Entry](), [(path, dict[str, Any]())], set[object]()
    while waiting:
        file, body = waiting.pop(0)
        if (address := (file.resolve(), json.dumps(body))) in seen:
            continue
        seen.add(address)
        document = Entry(_read(file, body), file)
        is_item = document.content.get("type") == "Feature" or not ({"links", "features"} & {*document.content})
        for item in [document.content] if is_item else document.content.get("features") or ():
            hrefs = [str(asset["href"]).partition("?")[0] for asset in item.get("assets", {}).values()]
            items.setdefault((item.get("id"), file.parent, *hrefs), Entry(item, file))
        waiting += [] if is_item else _further(document, body)
        if max(len(items), len(seen) // 2) > MOST_ITEMS:
            raise InputError(f"{path} has over {MOST_ITEMS:,} items; search for a smaller area or a shorter period")
    if not items:
        raise InputError(f"{path} holds no items: the search found nothing, or the collection is empty")
    return list(items.values())


def _further(document: Entry, body: Json) -> Iterator[tuple[Location, dict[str, Any]]]:
    """The documents that one leads to, each with what to post for it, if anything."""
    for link in document.links("item", "child") or document.links("next") or document.links("items")[:1]:
        posted = {**(body if link.get("merge") else {}), **link.get("body", {})}
        yield document.resolve(link["href"]), posted if link.get("method") == "POST" else {}


def _read(file: Location, body: Json) -> Json:
    with input_errors(f"cannot read {file}", (OSError,)):
        data = file.post(json.dumps(body).encode()) if body and isinstance(file, RemotePath) else file.read_bytes()
    with input_errors(f"{file} is not valid JSON", (ValueError, RecursionError)):
        return json.loads(decoded(data, file)[0])
