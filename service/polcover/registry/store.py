"""The registry's files.

    NAME/VERSION/.claim            created exclusively, so that no two trainers get one number
    NAME/VERSION/...               the version's files
    NAME/VERSION/manifest.json     written last and in one step: without it the version does not exist
    NAME/aliases/ALIAS.json        the versions that the alias has pointed to, the current one last

Object stores cannot rename a folder, and this order needs no rename.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from polcover.errors import InputError, NotFoundError, PolcoverError, RegistryError, unknown
from polcover.files import replacing
from polcover.registry.manifest import MANIFEST, Manifest
from polcover.registry.references import DEFAULT_ALIAS, LATEST, Reference, checked_alias, checked_name, is_name

_ALIASES = "aliases"
# An unreachable store should be an error in seconds, and the credentials are those of the moment.
_S3_OPTIONS = {"skip_instance_cache": True, "config_kwargs": {"retries": {"total_max_attempts": 2}}}


class Registry:
    def __init__(self, url: str | os.PathLike[str] = "models") -> None:
        self.url = os.fspath(url)
        try:
            options = _S3_OPTIONS if self.url.startswith("s3") else {}
            self._fs, root = fsspec.url_to_fs(self.url, use_listings_cache=False, **options)
        except (ImportError, ValueError) as error:
            cure = "install polcover[s3]" if self.url.startswith("s3") else str(error)
            raise InputError(f"cannot open the registry {self.url}: {cure}") from None
        self._root = root.rstrip("/")
        self._is_local = isinstance(self._fs, LocalFileSystem)

    def names(self) -> list[str]:
        """The models that have a published version."""
        return sorted(name for name in self._list() if is_name(name) and next(self._newest_first(name), None))

    def versions(self, name: str) -> list[int]:
        return sorted(self._newest_first(name))

    def aliases(self, name: str) -> dict[str, int]:
        files = [file for file in self._list(checked_name(name), _ALIASES) if file.endswith(".json") and is_name(file)]
        aliases = sorted(file.removesuffix(".json") for file in files)
        return {alias: history[-1] for alias in aliases if (history := self._history(name, alias))}

    def resolve(self, reference: Reference) -> int:
        """The version meant. A bare name means the alias `production` if it is set, and else the newest version."""
        name, selector = reference
        if selector.isdecimal():
            if self._exists(name, str(int(selector)), MANIFEST):
                return int(selector)
        elif selector != LATEST and (history := self._history(name, selector or DEFAULT_ALIAS)):
            return history[-1]
        elif selector in ("", LATEST) and (newest := next(self._newest_first(name), None)):
            return newest
        if not (versions := self.versions(name)):
            raise NotFoundError(unknown("model", name, self.names()[:50]))
        known = [*map(str, versions[-20:]), *self.aliases(name), LATEST]
        raise NotFoundError(f"model {name}: {unknown('version or alias', selector, known)}")

    def lineage(self, reference: Reference) -> list[int]:
        """The version meant, and then those that a name or alias meant before, latest first."""
        current = self.resolve(reference)
        history = (
            [] if reference.selector == LATEST else self._history(reference.name, reference.selector or DEFAULT_ALIAS)
        )
        return list(dict.fromkeys([current, *reversed(history or self.versions(reference.name))]))

    def manifest(self, name: str, version: int) -> Manifest:
        """The version's manifest. Its place in the registry gives its name and number, so folders can be copied."""
        manifest = Manifest.parse(self._read(name, version, MANIFEST), f"{name}:{version}")
        return manifest.model_copy(update={"name": name, "version": version})

    def read(self, manifest: Manifest, file: str) -> bytes:
        """One of a version's files, checked against the manifest's checksum."""
        data = self._read(manifest.name, manifest.version, file)
        if _checksum(data) != manifest.checksums.get(file):
            raise RegistryError(f"{file} of {manifest.reference} is damaged: its checksum differs from the manifest's")
        return data

    def location(self, manifest: Manifest, file: str = "") -> str:
        return "/".join(filter(None, (self.url.rstrip("/"), manifest.name, str(manifest.version), file)))

    def claim(self, name: str) -> int:
        """Reserve the next version number."""
        version = max((int(entry) for entry in self._list(checked_name(name)) if entry.isdecimal()), default=0)
        with self._reaching():
            while True:
                version += 1
                if self._is_local:
                    self._fs.makedirs(self._path(name, str(version)), exist_ok=True)
                with suppress(FileExistsError):
                    with self._fs.open(self._path(name, str(version), ".claim"), "xb") as claim:
                        claim.write(b"claimed\n")
                    return version

    def publish(self, manifest: Manifest, files: Mapping[str, bytes]) -> Manifest:
        """Store a claimed version, which appears all at once."""
        manifest = manifest.model_copy(update={"checksums": {file: _checksum(data) for file, data in files.items()}})
        for file, data in {**files, MANIFEST: manifest.model_dump_json(indent=2).encode()}.items():
            self._write(data, manifest.name, str(manifest.version), file)
        return manifest

    def promote(self, name: str, version: int, alias: str = DEFAULT_ALIAS) -> None:
        history = self._history(name, checked_alias(alias))
        if history[-1:] != [self.resolve(Reference(name, str(version)))]:
            self._set_history(name, alias, [*history, version])

    def rollback(self, name: str, alias: str = DEFAULT_ALIAS) -> int:
        """Point an alias at the version that it had before its last promotion."""
        self.resolve(Reference(name, checked_alias(alias)))
        history = self._history(name, alias)
        if len(history) < 2:
            raise InputError(f"{name}:{alias} has only ever been version {history[0]}; promote another one instead")
        self._set_history(name, alias, history[:-1])
        return history[-2]

    def _history(self, name: str, alias: str) -> list[int]:
        with self._reaching():
            try:
                data = self._fs.cat_file(self._path(checked_name(name), _ALIASES, f"{checked_name(alias)}.json"))
            except (FileNotFoundError, NotADirectoryError):
                return []
        try:
            return [int(version) for version in json.loads(data)["history"]]
        except (ValueError, KeyError, TypeError):
            raise RegistryError(f"the alias file {name}/{_ALIASES}/{alias}.json is damaged; delete it") from None

    def _set_history(self, name: str, alias: str, history: list[int]) -> None:
        self._write(json.dumps({"history": history}).encode(), name, _ALIASES, f"{alias}.json")

    def _newest_first(self, name: str) -> Iterator[int]:
        numbers = sorted((int(entry) for entry in self._list(checked_name(name)) if entry.isdecimal()), reverse=True)
        return (number for number in numbers if self._exists(name, str(number), MANIFEST))

    def _path(self, *parts: str) -> str:
        return "/".join((self._root, *parts))

    def _exists(self, *parts: str) -> bool:
        with self._reaching():
            try:
                return bool(self._fs.info(self._path(*parts)))
            except (FileNotFoundError, NotADirectoryError):
                return False

    def _list(self, *parts: str) -> list[str]:
        with self._reaching():
            try:
                paths = self._fs.ls(self._path(*parts), detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths if path != self._path(*parts)]

    def _read(self, name: str, version: int, file: str) -> bytes:
        with self._reaching():
            try:
                return self._fs.cat_file(self._path(checked_name(name), str(version), file))
            except FileNotFoundError:
                raise RegistryError(f"{name}:{version} is damaged: it lacks {file}") from None

    def _write(self, data: bytes, *parts: str) -> None:
        with self._reaching():
            if not self._is_local:
                self._fs.pipe_file(self._path(*parts), data)
                return
            with replacing(Path(self._path(*parts))) as temporary, temporary.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except PolcoverError:
            raise
        except Exception as error:  # each fsspec backend raises its own client's errors
            raise RegistryError(f"cannot use the registry {self.url}: {error}") from error


def _checksum(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()
