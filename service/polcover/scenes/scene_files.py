"""The files behind a scene argument."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from polcover.errors import InputError, without_secrets
from polcover.files import check_uploads, is_folder
from polcover.remote import Location, archives, is_remote_store, is_url, located
from polcover.scenes.names import is_element
from polcover.scenes.source import SceneSource
from polcover.text import read_text

# Files of these types are parts of a scene, and not whole ones.
_PARTS = (".bin", ".hdr", ".img", ".dim", ".ann", ".mlc", ".grd")
_LOCAL_PATH = re.compile(r"(~|\.{0,2})/[^&=]*|[^&=]*\.[A-Za-z]\w{1,6}/?")


def layer_paths(text: str) -> dict[str, Location]:
    """`L=path,X=path` by layer name. A plain path has the name ""."""
    return {name: located(path) for name, path in _named(text).items()}


def _named(text: str) -> dict[str, str]:
    if "=" not in text or is_url(text) or os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a long name)
        return {"": text}
    entries = [[part.strip() for part in entry.partition("=")] for entry in _entries(text)]
    paths = {name: path if is_url(path) else str(Path(path).expanduser()) for name, _, path in entries if name and path}
    if len(paths) < len(entries):
        raise InputError(f"the scene {text} does not exist, nor is it NAME=PATH,NAME=PATH with different names")
    return paths


def _entries(text: str) -> list[str]:
    """The parts between commas. A comma in a URL is its own, unless NAME= follows, or in a query NAME=PATH."""
    entries: list[str] = []
    for part in text.split(","):
        previous = entries[-1].partition("=")[2].strip() if entries else ""
        name, _, path = (word.strip() for word in part.partition("="))
        is_path = is_url(path) or _LOCAL_PATH.fullmatch(path) or os.path.exists(path)  # noqa: PTH110
        starts_entry = path and not re.search("[/?&]", name) and (is_path or "?" not in previous)
        if is_url(previous) and not starts_entry and not is_url(name):
            entries[-1] += f",{part}"
        else:
            entries.append(part)
    return entries


def public(text: str) -> str:
    """The argument without passwords and signatures. It stays the same when a URL is signed anew."""
    return ",".join(f"{name}={without_secrets(path)}".removeprefix("=") for name, path in _named(text).items())


def absolute(text: str) -> str:
    def whole(path: str) -> str:
        return (
            path if is_url(path) else str(Path(*map(str, archives.split(located(path)) or [located(path)])).absolute())
        )

    return ",".join(f"{name}={whole(path)}".removeprefix("=") for name, path in _named(text).items())


def _is_part(file: Location) -> bool:
    return file.suffix.lower() in _PARTS or file.name.lower() == "config.txt" or is_element(file.stem)


def files_of(text: str, scene: SceneSource) -> list[Location]:
    """Those that the scene was opened from. Of a zip file that is the file itself, and not what was unpacked.

    They are sorted by name. URLs that differ only in their queries stay in the scene's order.
    """
    paths = layer_paths(text).values()
    zipped = [found[0] for path in paths if (found := archives.split(path))]
    opened = [path for path in (*paths, *zipped, *scene.files) if not (archives.is_copy(path) or is_remote_store(path))]
    files = [path.resolve() for path in opened if path.is_file()]
    for folder in {path if path.is_dir() else path.parent for path in opened if path.is_dir() or _is_part(path)}:
        near = filter(_is_part, [*folder.glob("*"), *folder.glob("*/*")])
        files += [file.resolve() for file in near if file.is_file()]
    return sorted(dict.fromkeys(files), key=str)


class Stamp(NamedTuple):
    """Texts that change when one of a scene's files does. That of its `remote` files is the same on every machine."""

    local: str
    remote: str


def stamp(text: str, scene: SceneSource) -> Stamp:
    files = files_of(text, scene)
    local = [_version(file) for file in files if isinstance(file, Path)]
    remote = [_version(file) for file in files if not isinstance(file, Path)]
    return Stamp(_digest(local), _digest(remote))


def _version(file: Location) -> tuple[object, ...]:
    """A STAC file is written again when its links are signed anew, so it is known by what else it says."""
    from polcover.scenes.products import stac_items

    if stac_items.recognises(file):
        with suppress(ValueError):  # it is being replaced
            return str(file), _digest(json.loads(read_text(file), object_hook=_unsigned))
    return str(file), file.stat().st_size, file.stat().st_mtime_ns


def _unsigned(entry: dict[str, Any]) -> dict[str, Any]:
    href = entry.get("href")
    return entry | {"href": without_secrets(href.partition("?")[0])} if isinstance(href, str) else entry


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def check_outputs(text: str, scene: SceneSource, outputs: Iterable[Location]) -> None:
    """Refuse, before any work, outputs that would replace the scene, a folder or each other, or cannot be uploaded."""
    taken = set(files_of(text, scene))
    for output in outputs:
        if output.resolve() in taken or is_folder(output):
            raise InputError(f"cannot write {output}: it is a folder, a file of the scene or another output")
        taken.add(output.resolve())
        check_uploads(output)
