"""One version of a Delta table, from its log, through the `deltalake` package."""

from __future__ import annotations

import os
import re
import weakref
from typing import Any
from urllib.parse import quote

from pyarrow import fs

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.locations import AZURE_SCHEMES, S3_SCHEMES, azure_settings, s3_settings, split_uri
from fairot_spark.base.scratch import Scratch
from fairot_spark.config.sources import Input
from fairot_spark.inputs.files import File
from fairot_spark.inputs.lakes.delta_scan import DeltaScan
from fairot_spark.inputs.lakes.snapshot import CONNECTOR, Unreadable, check_library, library_errors
from fairot_spark.inputs.lakes.travel import Travel
from fairot_spark.inputs.listing import Listing
from fairot_spark.inputs.located import Located
from fairot_spark.inputs.options import store_options
from fairot_spark.inputs.partitions import partition_of

_LOG_FILE = re.compile(r"(\d{20})\.(json|crc|checkpoint\..*)")
PERCENT_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")


def locate_delta(listing: Listing, spec: Input, root: str) -> Located:
    travel, whole = Travel.of(spec), listing.path == root
    title = f"The Delta table {quoted(listing.uri(root))}"
    located = Located("parquet", base=root, lake="delta", whole_table=listing.uri(root) if whole else None)
    log = _Log(listing, root, title)
    if travel.moment is None:
        located.version = log.checked(travel.version)
    try:
        with library_errors("delta"):
            check_library("delta")
            table = _open(listing, root, located.version, store_options(spec, "delta"))
            if travel.moment is not None:
                table.load_as_version(travel.moment)
                log.check_age(table.version(), travel.moment.timestamp())
                located.version = log.checked(str(table.version()))
            scan = DeltaScan(table, listing, root)
            located.table = scan.snapshot(title)
    except Unreadable as reason:
        located.obstacle = f"{title} is not read: {reason}. {CONNECTOR}"
        if not whole:
            raise InputError(
                f"{located.obstacle} Name the table's folder, and choose rows with --where."
            ) from None
        return located
    located.columns, located.partition_types = located.table.schema.names, scan.partition_types
    located.files = scan.files if whole else _inside(listing, scan.files, root, title)
    if not located.files:
        raise InputError(
            f"{quoted(listing.location)} holds no live rows in {located.snapshot}. Name the table's folder, "
            "or an earlier --version."
        )
    return located


class _Log:
    """The names in `_delta_log`. The package takes an empty or lost last commit for no change."""

    def __init__(self, listing: Listing, root: str, title: str) -> None:
        self._title = title
        self._commits: dict[int, fs.FileInfo] = {}
        self._checkpoints: set[int] = set()
        self._latest: int | None = None
        for entry in listing.under(f"{root}/_delta_log"):
            if match := _LOG_FILE.fullmatch(entry.base_name):
                self._latest = max(int(match[1]), self._latest or 0)
                if match[2] == "json":
                    self._commits[int(match[1])] = entry
                elif match[2] != "crc" and entry.size:
                    self._checkpoints.add(int(match[1]))

    def checked(self, version: str | None) -> str | None:
        """The version, or else the latest, once every commit that it needs is known to be there."""
        if self._latest is None:
            return version
        last = self._latest if version is None else int(version)
        if last > self._latest:
            raise InputError(f"{self._title} has no version {last}. Give a --version up to {self._latest}.")
        first = max((number + 1 for number in self._checkpoints if number <= last), default=0)
        for number in range(first, last + 1):
            if number not in self._commits or not self._commits[number].size:
                earlier = f", or audit --version {number - 1}" if number else ""
                raise InputError(
                    f"{self._title} cannot give version {last}: its commit {number:020}.json is empty or "
                    f"gone. Restore that file{earlier or ', or name a later --version'}."
                )
        return str(last)

    def check_age(self, version: int, seconds: float) -> None:
        """For a time before every commit, the package gives the oldest."""
        commit = self._commits.get(version)
        if commit is not None and commit.mtime_ns and commit.mtime_ns // 10**9 > seconds:
            raise InputError(f"{self._title} has no version as old as that. Give a later timestampAsOf.")


def _open(listing: Listing, root: str, version: str | None, storage: dict[str, str]) -> Any:
    from deltalake import DeltaTable

    number = None if version is None else int(version)
    # The package decodes a table's path twice, and so would open `a b` when it is asked for `a%20b`.
    if isinstance(listing.filesystem, fs.LocalFileSystem):
        if not PERCENT_ESCAPE.search(os.path.realpath(root)):
            return DeltaTable(root, version=number)
        alias = (scratch := Scratch()).path
        weakref.finalize(listing, scratch.__exit__)
        for name in os.listdir(root):
            os.symlink(f"{root}/{name}", f"{alias}/{name}")
        return DeltaTable(alias, version=number)
    uri, options = remote_table(listing.uri(root), storage)
    return DeltaTable(uri, version=number, storage_options=options)


def remote_table(location: str, storage: dict[str, str]) -> tuple[str, dict[str, str] | None]:
    """Its URI and its store's options, as the deltalake package takes them."""
    scheme, authority, path = split_uri(location)
    if escape := PERCENT_ESCAPE.search(path):
        raise Unreadable(f"the deltalake package cannot open a store's path that holds {quoted(escape[0])}")
    if scheme in S3_SCHEMES:
        scheme, (endpoint, region) = "s3", s3_settings()
        if region:
            storage = {"AWS_REGION": region} | storage
        if endpoint:
            plain = str(endpoint.startswith("http://")).lower()
            storage = {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": plain} | storage
    if scheme in AZURE_SCHEMES and (account := azure_settings()):
        names = {"AccountName": "account_name", "AccountKey": "account_key", "BlobEndpoint": "endpoint"}
        given = {f"azure_storage_{option}": account[key] for key, option in names.items() if key in account}
        is_plain = account.get("BlobEndpoint", "").startswith("http:")
        storage = given | ({"allow_http": "true"} if is_plain else {}) | storage
    return f"{scheme}://{authority}/{quote(path)}", storage or None


def _inside(listing: Listing, files: list[File], root: str, title: str) -> list[File]:
    """The live files that the path or glob takes in, whether or not they are still there."""
    for file in files:
        folders = partition_of(file.path.removeprefix(f"{root}/"))
        if not file.path.startswith(f"{root}/") or set(folders) != set(file.partition):
            raise InputError(
                f"{title} has folders that do not follow its partitions. Name the table's folder, and "
                "choose rows with --where."
            )
    return [file for file in files if listing.covers(file.path)]
