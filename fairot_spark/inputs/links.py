"""Symbolic links, which can hide a table's log from a path, or show one file twice."""

from __future__ import annotations

import os

from pyarrow import fs

from fairot_spark.base.errors import listed
from fairot_spark.inputs.files import File
from fairot_spark.inputs.listing import Listing


def link_targets(listing: Listing) -> list[str]:
    """Where the links in and under the path lead."""
    if not isinstance(listing.filesystem, fs.LocalFileSystem):
        return []
    links = [
        *(root.path for root in listing.roots),
        *(e.path for e in listing.entries if os.path.islink(e.path)),
    ]
    return [target for link in links if (target := real_path(link)) != link]


def real_path(path: str) -> str:
    return os.path.realpath(path).replace(os.sep, "/")


def without_aliases(listing: Listing, files: list[File]) -> tuple[list[File], list[str]]:
    """A link such as `latest` repeats files that are listed anyway.

    Two links to one file elsewhere both stay: a store that names files by their content makes those.
    """
    if not link_targets(listing):
        return files, []
    base, real = real_path(listing.base), {file.path: real_path(file.path) for file in files}
    linked = {path for path, target in real.items() if target != base + path[len(listing.base) :]}
    direct = {target for path, target in real.items() if path not in linked}
    aliases = {path for path in linked if real[path] in direct}
    if not aliases:
        return files, []
    names = (path[len(listing.base) + 1 :] for path in sorted(aliases))
    warning = f"Left out, as they are links to files that are read anyway: {listed(names, 3)}."
    return [file for file in files if file.path not in aliases], [warning]
