"""fsspec's file systems, set up to fail in time."""

import os
from collections.abc import Mapping
from typing import Any

from polcover.errors import InputError


def file_system(url: str, patience: float, attempts: int) -> tuple[Any, str]:
    """The file system of a URL or folder, and the path within it. A socket may be silent for `patience` seconds."""
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False}
    if is_s3 := url.lower().startswith(("s3://", "s3a://")):
        limits = {"connect_timeout": patience, "read_timeout": patience, "retries": {"total_max_attempts": 1}}
        # No instance is shared, so the credentials are those of the moment.
        options |= {"skip_instance_cache": True, "config_kwargs": limits}
        options["anon"] = os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "on", "1")
    try:
        fs, path = fsspec.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError("install polcover[s3]" if is_s3 and isinstance(error, ImportError) else str(error)) from None
    if is_s3:
        fs.retries = attempts
    return fs, path


def modified(facts: Mapping[str, Any]) -> str:
    """Whatever a file system's listing says that changes with a file's contents."""
    return str(next((facts[key] for key in ("ETag", "etag", "LastModified", "mtime", "created") if key in facts), ""))
