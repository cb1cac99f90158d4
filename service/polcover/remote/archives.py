"""Zip and tar files of scenes and labels, unpacked into a temporary folder for as long as the process runs."""

import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import IO, TypeVar

from polcover.errors import InputError
from polcover.remote import Location, is_upload
from polcover.remote.confinement import COPIES, require_allowed

SUFFIXES = (".zip", ".kmz")
_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz")
_GDAL_SPELLINGS = re.compile(r"^(?:/vsizip/|/vsitar/|zip:/{0,2})")
_Folder = TypeVar("_Folder", bound=Location)
# Where each archive is unpacked.
_FOLDERS: dict[Path, Location] = {}


def is_archive(path: Location) -> bool:
    return path.name.lower().endswith((*SUFFIXES, *_TAR_SUFFIXES)) and path.is_file() and not is_upload(path)


def split(path: Location) -> tuple[Location, str] | None:
    """The zip file and the member that a path names: a.zip, a.zip/b.tif, /vsizip/a.zip/b.tif or zip://a.zip!b.tif."""
    spellings = [path]
    if isinstance(path, Path) and not path.exists():
        text = re.sub(r"(?i)\.zip!/?", ".zip/", _GDAL_SPELLINGS.sub("", str(path)))
        # A path object has folded the second slash of an absolute name into the first.
        spellings = [Path(text), Path("/", text)]
    for archive in spellings:
        member = ""
        while archive.name:
            if is_archive(archive):
                return archive, member
            archive, member = archive.parent, f"{archive.name}/{member}".rstrip("/")
    return None


def is_copy(path: Location) -> bool:
    """Whether a file was unpacked from a zip file."""
    return any(map(Path(str(path.resolve())).is_relative_to, _FOLDERS))


def as_packed(path: Location) -> Location:
    """A file that was unpacked, as a.zip/b.tif. Any other path stays as it is."""
    for folder, archive in _FOLDERS.items() if isinstance(path, Path) else ():
        if (whole := Path(str(path.resolve()))).is_relative_to(folder):
            return as_packed(archive) / "/".join(whole.relative_to(folder).parts[1:])
    return path


def unpacked(path: Location) -> Location:
    """The path itself, unless it is a zip file or lies in one. Every scene and file of labels comes this way."""
    require_allowed(found[0] if (found := split(path)) else path)
    if not found:
        return path
    archive, member = found
    facts = archive.stat()
    inner = Path(_unpack(archive.resolve(), facts.st_size, facts.st_mtime_ns).name, archive.name, member)
    require_allowed(inner)
    if not inner.exists():
        raise InputError(f"{archive} does not hold {member}")
    return inner


def contents(folder: _Folder) -> list[_Folder]:
    """A folder's entries, without the hidden ones and those that macOS adds to a zip file."""
    return [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith((".", "__MACOSX"))]


@cache
def _unpack(archive: Location, *_stamp: int) -> "tempfile.TemporaryDirectory[str]":
    folder = tempfile.TemporaryDirectory(prefix="polcover-")
    _FOLDERS[Path(folder.name).resolve()] = archive
    COPIES.add(str(Path(folder.name).resolve()))
    target = Path(folder.name, archive.name)
    target.mkdir()
    try:
        with archive.open("rb") as stream:
            (_unzip if archive.suffix.lower() in SUFFIXES else _untar)(stream, archive, target)
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{archive} cannot be unpacked: {error}") from None
    return folder


def _require_room(size: int, archive: Location, target: Path) -> None:
    if size > (free := shutil.disk_usage(target).free):
        raise InputError(
            f"{archive} unpacks to {size / 2**20:,.0f} MB, but the temporary folder has {free / 2**20:,.0f} "
            "free; unpack it elsewhere, or set TMPDIR"
        )


def _unzip(stream: IO[bytes], archive: Location, target: Path) -> None:
    with zipfile.ZipFile(stream) as file:
        _require_room(sum(member.file_size for member in file.infolist()), archive, target)
        file.extractall(target)


def _untar(stream: IO[bytes], archive: Location, target: Path) -> None:
    """Only plain files are unpacked, and only into the folder."""
    with tarfile.open(fileobj=stream, mode="r|*") as file:
        for member in file:
            if member.isfile() and (content := file.extractfile(member)):
                _require_room(member.size, archive, target)
                path = target.joinpath(*(part for part in member.name.split("/") if part != ".."))
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as copy:
                    shutil.copyfileobj(content, copy)
