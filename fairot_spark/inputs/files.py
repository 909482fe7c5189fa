"""Which files a path means, what format they are in, and how they begin."""

from __future__ import annotations

import fnmatch
import glob
import os
import re
from dataclasses import dataclass

from pyarrow import fs

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import for_spark, local_path, open_filesystem, without_wildcards
from fairot_spark.config.schema import Input

HEAD_BYTES = 1 << 18
_COMPRESSED = re.compile(r"\.(gz|bz2|zst|snappy|lz4|deflate)$")
_FORMATS = {
    **dict.fromkeys(("parquet", "pq", "parq"), "parquet"),
    **dict.fromkeys(("csv", "tsv", "tab", "psv"), "csv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("xlsx", "xlsm", "excel"), "excel"),
    "orc": "orc",
    "avro": "avro",
}
_SNIFFED = (None, "csv", "json", "excel")
_SIGNATURES = {b"PAR1": "parquet", b"ORC": "orc", b"PK\x03\x04": "excel", b"{": "json", b"[": "json"}


@dataclass(frozen=True)
class File:
    filesystem: fs.FileSystem
    path: str
    uri: str
    size: int

    @property
    def compressed(self) -> bool:
        return bool(_COMPRESSED.search(self.path))

    def head(self, size: int = HEAD_BYTES) -> bytes:
        try:
            with self.filesystem.open_input_stream(self.path) as stream:
                return stream.read(size)
        except OSError as error:
            raise InputError(f"Cannot read {quoted(self.path)}: {error}.") from None


def format_named(name: str) -> str:
    return _FORMATS.get(name, name)


def format_by_extension(path: str) -> str | None:
    return _FORMATS.get(_COMPRESSED.sub("", path.rstrip("/").lower()).rpartition(".")[2])


def format_of(files: list[File]) -> str:
    for file in files:
        if found := format_by_extension(file.path):
            return found
    head = files[0].head(8)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x80")):
        raise InputError(
            f"{quoted(files[0].path)} is an old Excel file or a pickle. Save it as CSV or Parquet."
        )
    return next((found for start, found in _SIGNATURES.items() if head.startswith(start)), "csv")


def spark_path(location: str) -> str:
    """Wildcards count only where no file has that very name."""
    path = local_path(location)
    literal = path is not None and os.path.exists(path)
    return without_wildcards(for_spark(location)) if literal else for_spark(location)


def _patterns(pattern: str) -> list[str]:
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    start, end = pattern[: match.start()], pattern[match.end() :]
    return [found for choice in match[1].split(",") for found in _patterns(start + choice + end)]


def _roots(location: str, filesystem: fs.FileSystem, path: str) -> list[fs.FileInfo]:
    info = filesystem.get_file_info(path)
    if info.type != fs.FileType.NotFound:
        return [info]
    if local_path(location):
        return filesystem.get_file_info(
            sorted({p for pattern in _patterns(path) for p in glob.glob(pattern)})
        )
    fixed = re.split(r"[*?\[{]", path)[0].rpartition("/")[0]
    listing = filesystem.get_file_info(fs.FileSelector(fixed, allow_not_found=True, recursive=True))
    level = [entry for entry in listing if entry.path.count("/") == path.count("/")]
    return [entry for entry in level if any(fnmatch.fnmatchcase(entry.path, p) for p in _patterns(path))]


def is_delta(location: str) -> bool:
    filesystem, path = open_filesystem(location)
    return filesystem.get_file_info(f"{path}/_delta_log").type == fs.FileType.Directory


def list_files(location: str) -> list[File]:
    """The data files that Spark would read: it passes over names that start with '.' or '_'."""
    filesystem, path = open_filesystem(location)
    roots = _roots(location, filesystem, path)
    if not roots:
        folder, name = os.path.split(path)
        nearby = os.listdir(folder) if local_path(location) and os.path.isdir(folder) else []
        hint = suggestion(name, nearby)
        raise InputError(
            f"There is no file or folder {quoted(location)}. "
            f"{hint if hint.startswith('Did') else 'Check the path.'}"
        )
    prefix = "file://" if isinstance(filesystem, fs.LocalFileSystem) else location[: location.rfind(path)]
    files = []
    for root in roots:
        entries = (
            [root] if root.is_file else filesystem.get_file_info(fs.FileSelector(root.path, recursive=True))
        )
        for entry in sorted(entries, key=lambda entry: entry.path):
            inside = entry.base_name if root.is_file else entry.path[len(root.path) + 1 :]
            hidden = any(
                part[:1] == "." or (part[:1] == "_" and "=" not in part) for part in inside.split("/")
            )
            if entry.is_file and entry.size and not hidden:
                files.append(File(filesystem, entry.path, without_wildcards(prefix + entry.path), entry.size))
    if not files:
        raise InputError(
            f"{quoted(location)} holds no data. It is empty, or its names start with '.' or '_', which "
            "Spark skips."
        )
    return files


def locate(spec: Input) -> tuple[str | None, list[File]]:
    """The format and, where fairot looks inside them itself, the files. Needs no Spark."""
    kind = spec.format and format_named(spec.format)
    if spec.path is None:
        return kind, []
    remote = local_path(spec.path) is None
    kind = kind or (format_by_extension(spec.path) if remote else None)
    if kind not in _SNIFFED:
        return kind, []
    try:
        if kind is None and is_delta(spec.path):
            return "delta", []
        files = list_files(spec.path)
    except OSError as error:
        raise InputError(
            f"Cannot list the input: {error}. For Parquet or ORC, --format skips this step."
        ) from None
    return kind or format_of(files), files
