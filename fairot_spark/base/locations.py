"""One way to name a file, whether it is local or in an object store."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING

from fairot_spark.base.errors import InputError, quoted

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):/")


def local_path(location: str) -> str | None:
    """The absolute path, or None if the location is on another file system."""
    match = _SCHEME.match(location)
    if match and match[1] == "file":
        return "/" + location[len("file:") :].lstrip("/")
    return None if match and len(match[1]) > 1 else os.path.abspath(os.path.expanduser(location))


def open_filesystem(location: str) -> tuple[FileSystem, str]:
    from pyarrow import ArrowException, fs

    if (path := local_path(location)) is not None:
        return fs.LocalFileSystem(), path
    if location.startswith("dbfs:/"):
        return fs.LocalFileSystem(), "/dbfs/" + location[len("dbfs:") :].strip("/")
    root, slash, rest = location.partition("://")[2].partition("/")
    scheme = location.partition(":")[0]
    try:
        if scheme in ("s3", "s3a", "s3n"):
            region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
            endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
            if endpoint:
                return fs.S3FileSystem(endpoint_override=endpoint, region=region), f"{root}/{rest}".rstrip(
                    "/"
                )
            scheme = "s3"
        # Only the root goes through the URI parser, so that '%', '?' and '#' in a path stay text.
        filesystem, base = fs.FileSystem.from_uri(f"{scheme}://{root}/")
        return filesystem, f"{base.rstrip('/')}{slash}{rest}".rstrip("/")
    except (ArrowException, OSError) as error:
        raise InputError(f"Cannot open {quoted(location)}: {error}") from None


def for_spark(location: str) -> str:
    """A local path needs its scheme, or a cluster would look for it on HDFS."""
    path = local_path(location)
    return location if path is None else f"file://{path}"


def without_wildcards(path: str) -> str:
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def read_bytes(location: str, most: int, what: str) -> bytes:
    try:
        if (path := local_path(location)) is not None:
            with open(path, "rb") as file:
                data = file.read(most + 1)
        else:
            filesystem, path = open_filesystem(location)
            with filesystem.open_input_stream(path) as stream:
                data = stream.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {quoted(location)}: {error.strerror or error}.") from None
    if len(data) > most:
        raise InputError(f"The {what} {quoted(location)} is over the limit of {most >> 20} MB.")
    return data
