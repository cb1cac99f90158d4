"""Files in buckets and on web servers. Only commands and the Python functions use them; the service fetches nothing."""

import os
import re
from pathlib import Path
from typing import cast

from polcover.remote.paths import RemotePath

__all__ = ["RemotePath", "is_url", "located"]

# GDAL's zip:// names a local file.
_URL = re.compile(r"(?!zip:|file:)[a-z][a-z0-9]+://", re.IGNORECASE)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def located(name: str | os.PathLike[str]) -> Path:
    """A path, or for a URL a `RemotePath`, which stands in for one in reading scenes and labels and writing maps."""
    if isinstance(name, Path) or not isinstance(name, str | os.PathLike):
        return name
    text = os.fspath(name)
    return cast(Path, RemotePath.parse(text)) if is_url(text) else Path(text.removeprefix("file://"))
