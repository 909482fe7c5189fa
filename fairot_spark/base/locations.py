"""One way to name a file, whether it is local or in an object store."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING

from fairot_spark.base.errors import InputError, quoted

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

S3_SCHEMES = ("s3", "s3a", "s3n")
AZURE_SCHEMES = ("az", "abfs", "abfss")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):/")


def local_path(location: str) -> str | None:
    """The absolute path, with '/' on Windows too, or None if the location is on another file system."""
    match = _SCHEME.match(location)
    if match and match[1] == "file":
        location = re.sub(r"^/(?=[A-Za-z]:)", "", "/" + location[len("file:") :].lstrip("/"))
    elif match and len(match[1]) > 1:
        return None
    return os.path.abspath(os.path.expanduser(location)).replace(os.sep, "/")


def split_uri(location: str) -> tuple[str, str, str]:
    """Scheme, authority and path. `hdfs:/x` has no authority. '%', '?' and '#' stay text."""
    scheme, _, rest = location.partition(":")
    authority, _, path = rest[2:].partition("/") if rest.startswith("//") else ("", "", rest)
    return scheme, authority, path.strip("/")


def s3_settings() -> tuple[str | None, str | None]:
    """The endpoint and the region, as the AWS tools take them from the environment."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return endpoint, os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")


def azure_settings() -> dict[str, str]:
    """The parts of a connection string that has an account's key, as Azure's tools take it."""
    parts = os.environ.get("AZURE_STORAGE_CONNECTION_STRING", "").split(";")
    settings = {key: value for key, _, value in (part.strip().partition("=") for part in parts)}
    return settings if {"AccountName", "AccountKey"} <= settings.keys() else {}


def _azure(account: dict[str, str]) -> FileSystem:
    from pyarrow import fs

    options = {"account_key": account["AccountKey"]}
    if endpoint := account.get("BlobEndpoint"):
        scheme, authority, path = split_uri(endpoint)
        # An emulator has the account in the path, and Azure in the host's name.
        authority = authority if path else authority.removeprefix(account["AccountName"])
        for service in ("blob", "dfs"):
            options[f"{service}_storage_authority"] = authority.replace(".blob.", f".{service}.")
            options[f"{service}_storage_scheme"] = scheme
    return fs.AzureFileSystem(account["AccountName"], **options)


def open_filesystem(location: str) -> tuple[FileSystem, str]:
    from pyarrow import ArrowException, fs

    if (path := local_path(location)) is not None:
        return fs.LocalFileSystem(), path
    scheme, authority, path = split_uri(location)
    if scheme == "dbfs":
        path = f"{authority}/{path}".strip("/")
        return fs.LocalFileSystem(), f"/{path}" if path.startswith("Volumes/") else f"/dbfs/{path}"
    try:
        if scheme in S3_SCHEMES:
            scheme, (endpoint, region) = "s3", s3_settings()
            if endpoint:
                store = fs.S3FileSystem(endpoint_override=endpoint, region=region)
                return store, f"{authority}/{path}".rstrip("/")
        if scheme in AZURE_SCHEMES and (account := azure_settings()):
            return _azure(account), f"{authority.partition('@')[0]}/{path}".rstrip("/")
        default = "default" if scheme in ("hdfs", "viewfs") else ""
        filesystem, base = fs.FileSystem.from_uri(f"{scheme}://{authority or default}/")
        return filesystem, f"{base.rstrip('/')}/{path}".rstrip("/")
    except (ArrowException, OSError) as error:
        raise InputError(f"Cannot open {quoted(location)}: {error}") from None


def uri_beside(location: str, opened: str, path: str) -> str:
    """The URI of `path`, on the file system where `location` is at `opened`."""
    if local_path(location) is not None:
        return for_spark(path)
    location, tail = location.rstrip("/"), split_uri(location)[2]
    start = location[: len(location) - len(tail)].rstrip("/")
    return f"{start}/{path[len(opened) - len(tail) :].lstrip('/')}"


def for_spark(location: str) -> str:
    """A local path needs its scheme, or a cluster would look for it on HDFS."""
    path = local_path(location)
    if path is None:
        return location
    # Every Databricks executor finds a volume under this path, and none under file:.
    volume = path.startswith("/Volumes/") and not location.startswith("file:")
    return path if volume else f"file:///{path.lstrip('/')}"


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
