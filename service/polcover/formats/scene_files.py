"""The files behind a scene argument."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from polcover.errors import InputError
from polcover.formats.planes import plane_name

# Files of these types are parts of a scene, and not whole ones.
_PARTS = (".bin", ".hdr", ".img", ".dim", ".ann", ".mlc", ".grd")


def layer_paths(text: str) -> dict[str, Path]:
    """`L=path,X=path` by layer name. A plain path has the name ""."""
    if "=" not in text or Path(text).exists():
        return {"": Path(text)}
    entries = [[part.strip() for part in entry.partition("=")] for entry in text.split(",")]
    paths = {name: Path(path).expanduser() for name, _, path in entries if name and path}
    if len(paths) < len(entries):
        raise InputError(f"the scene {text} does not exist, nor is it NAME=PATH,NAME=PATH with different names")
    return paths


def absolute(text: str) -> str:
    return ",".join(f"{name}={path.absolute()}".removeprefix("=") for name, path in layer_paths(text).items())


def _is_part(file: Path) -> bool:
    return (
        file.suffix.lower() in _PARTS or file.name.lower() == "config.txt" or plane_name(file.stem) == file.stem.lower()
    )


def files_of(text: str) -> list[Path]:
    files = set()
    for path in layer_paths(text).values():
        folder = path if path.is_dir() else path.parent
        near = [*folder.glob("*"), *folder.glob("*/*")] if path.is_dir() or _is_part(path) else []
        files |= {file.resolve() for file in [path, *filter(_is_part, near)] if file.is_file()}
    return sorted(files)


def stamp(text: str) -> str:
    """Text that changes when one of the scene's files does."""
    facts = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files_of(text)]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def check_outputs(text: str, outputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that would replace the scene, a folder or each other."""
    taken = set(files_of(text))
    for output in outputs:
        if output.resolve() in taken or output.is_dir():
            raise InputError(f"cannot write {output}: it is a folder, a file of the scene or another output")
        taken.add(output.resolve())
