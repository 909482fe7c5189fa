"""Which files a path means. Both engines read this one listing, in every format."""

from __future__ import annotations

import fnmatch
import glob
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from pyarrow import fs

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import local_path, open_filesystem, uri_beside
from fairot_spark.inputs.files import File
from fairot_spark.inputs.partitions import partition_of

_WILDCARD = re.compile(r"[*?\[{]")


class Listing:
    """`base` is the named file or folder, or the folder above a glob's first wildcard."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.filesystem, self.path = open_filesystem(location)
        self.info = self.filesystem.get_file_info(self.path)
        self.is_glob = self.info.type == fs.FileType.NotFound and bool(_WILDCARD.search(self.path))
        self.base = _WILDCARD.split(self.path)[0].rpartition("/")[0] if self.is_glob else self.path

    def file(self, path: str, size: int, modified: int | None = None) -> File:
        return File(self.filesystem, path, self.uri(path), size, modified)

    def uri(self, path: str) -> str:
        return uri_beside(self.location, self.path, path)

    def under(self, folder: str, recursive: bool = False) -> list[fs.FileInfo]:
        return self.filesystem.get_file_info(fs.FileSelector(folder, True, recursive))

    @cached_property
    def roots(self) -> list[fs.FileInfo]:
        """What the path names, or the glob matches."""
        if not self.is_glob:
            return [] if self.info.type == fs.FileType.NotFound else [self.info]
        patterns = _without_braces(self.path)
        if isinstance(self.filesystem, fs.LocalFileSystem):
            matches = {
                path.replace(os.sep, "/").rstrip("/")
                for pattern in patterns
                for path in glob.glob(pattern, recursive=True)
            }
            return self.filesystem.get_file_info(sorted(matches))
        return [entry for pattern in patterns for entry in self._matching(pattern)]

    def _matching(self, pattern: str) -> list[fs.FileInfo]:
        """Level by level, so that a glob of one month does not list the whole lake."""
        level = [fs.FileInfo(self.base, fs.FileType.Directory)]
        for part in pattern[len(self.base) + 1 :].split("/"):
            folders, deep = [folder for folder in level if not folder.is_file], part == "**"
            entries = [entry for folder in folders for entry in self.under(folder.path, deep)]
            level = folders * deep + [
                entry for entry in entries if fnmatch.fnmatchcase(entry.base_name, part)
            ]
        return level

    @cached_property
    def entries(self) -> list[fs.FileInfo]:
        if not self.roots:
            raise InputError(f"There is no file or folder {quoted(self.location)}. {self._hint()}")
        found = {root.path: root for root in self.roots}
        below: dict[str, fs.FileInfo] = {}
        for root in self.roots:
            if not root.is_file and root.path not in below:
                below |= {entry.path: entry for entry in self.under(root.path, True)}
        found |= below
        return [found[path] for path in sorted(found)]

    def _hint(self) -> str:
        folder, name = os.path.split(self.path)
        hint = suggestion(
            name, os.listdir(folder) if local_path(self.location) and os.path.isdir(folder) else []
        )
        return hint if hint.startswith("Did") else "Check the path."

    def data_files(self, partitions_from: str | None = None) -> list[File]:
        """Names that start with '.' or '_' are a writer's own, unless the path spells them out."""
        start = len(partitions_from or self.base) + 1
        files = []
        for entry in self.entries:
            if entry.is_file and entry.size and not any(map(_hidden, self._unnamed(entry.path))):
                file = self.file(entry.path, entry.size, entry.mtime_ns)
                files.append(replace(file, partition=partition_of(entry.path[start:])))
        if not files:
            raise InputError(
                f"{quoted(self.location)} holds no data. It is empty, or its names start with '.' or '_', "
                "which are read only if the path names them."
            )
        return files

    def _unnamed(self, path: str) -> Iterator[str]:
        named = self.path.split("/")
        parts = path.split("/")
        if "**" in named:  # it stands for any number of folders
            at = named.index("**")
            named[at : at + 1] = ["*"] * (len(parts) - len(named) + 1)
        for index, part in enumerate(parts):
            if index >= len(named) or named[index][:1] != part[:1]:
                yield part


def _hidden(name: str) -> bool:
    marker = name.endswith(("_$folder$", "._COPYING_")) or name.lower() in ("thumbs.db", "desktop.ini")
    return marker or name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _without_braces(pattern: str) -> list[str]:
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    start, end = pattern[: match.start()], pattern[match.end() :]
    return [found for choice in match[1].split(",") for found in _without_braces(start + choice + end)]


def members_of(archive: File) -> list[File]:
    with archive.open() as stream:
        entries = [entry for entry in zipfile.ZipFile(stream).infolist() if entry.file_size]
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{quoted(archive.label)} has a password. Unpack it, and name the unpacked file.")
    entries = [e for e in entries if not e.filename.startswith("__MACOSX/")]
    if len(entries) > 1:
        entries = [e for e in entries if not any(map(_hidden, e.filename.split("/")))]
    if not entries:
        raise InputError(f"The archive {quoted(archive.label)} holds no data.")
    return [
        replace(
            archive,
            member=entry.filename,
            size=entry.file_size,
            partition={**archive.partition, **partition_of(entry.filename)},
        )
        for entry in sorted(entries, key=lambda entry: entry.filename)
    ]
