"""The live files of one version of a Delta table, through the `deltalake` package."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fairot_spark.base.errors import InputError, listed, printable, quoted
from fairot_spark.base.locations import S3_SCHEMES, local_path, s3_settings, split_uri
from fairot_spark.base.text import as_text
from fairot_spark.config.sources import Input
from fairot_spark.inputs.files import File
from fairot_spark.inputs.lakes.pinning import CONNECTOR, named_version, sql_type
from fairot_spark.inputs.listing import Listing
from fairot_spark.inputs.located import Located
from fairot_spark.inputs.options import option, spark_options
from fairot_spark.inputs.partitions import partition_of

_COMMIT = re.compile(r"(\d{20})\.json")
# Under these, the live files still hold just the table's rows. The first two are checked for real use.
_HARMLESS = {"deletionVectors", "columnMapping", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_HARMLESS |= {"variantType", "variantType-preview"}


def locate_delta(listing: Listing, spec: Input, root: str) -> Located:
    version, whole = named_version(spec, "versionAsOf"), listing.path == root
    found = Located("parquet", base=root, lake="delta", whole_table=listing.uri(root) if whole else None)
    try:
        table = _open(listing, spec, root, version)
        found.version = str(table.version())
        found.obstacle = _obstacle(table)
        files = [] if found.obstacle else _live_files(listing, table, root)
    except ImportError:
        found.obstacle = "it needs the deltalake package: pip install 'fairot-spark[delta]'"
    except InputError:
        raise
    except Exception as error:  # the package raises plain Exceptions too
        found.obstacle = f"its log cannot be read ({printable(str(error).splitlines()[0])[:300]})"
    if found.obstacle:
        found.obstacle = (
            f"The Delta table {quoted(listing.uri(root))} is not read: {found.obstacle}. {CONNECTOR}"
        )
        if not whole:
            raise InputError(f"{found.obstacle} Name the table's folder, and choose rows with --where.")
        if found.version is None and option(spec, "timestampAsOf") is None:
            found.version = version or _latest(listing, root)
        return found
    schema = pa.schema(table.schema().to_arrow())
    found.columns = schema.names
    types = {name: sql_type(schema.field(name).type) for name in table.metadata().partition_columns}
    found.partition_types = {name: kind for name, kind in types.items() if kind}
    found.files = files if whole else _inside(listing, files, root)
    if not found.files:
        raise InputError(
            f"{quoted(listing.location)} holds no live rows in {found.snapshot}. Name the table's folder, or "
            "an earlier --version."
        )
    return found


def _latest(listing: Listing, root: str) -> str | None:
    commits = [_COMMIT.fullmatch(entry.base_name) for entry in listing.under(f"{root}/_delta_log")]
    return str(max(int(commit[1]) for commit in commits if commit)) if any(commits) else None


def _open(listing: Listing, spec: Input, root: str, version: str | None) -> Any:
    from deltalake import DeltaTable

    uri = listing.uri(root)
    storage = spark_options(spec, Located("parquet", lake="delta"))
    if local_path(uri) or uri.startswith("dbfs:"):
        uri, storage = root, {}
    elif (parts := split_uri(uri))[0] in S3_SCHEMES:
        uri, (endpoint, region) = f"s3://{parts[1]}/{parts[2]}", s3_settings()
        storage = ({"AWS_REGION": region} if region else {}) | storage
        if endpoint:
            plain = str(endpoint.startswith("http://")).lower()
            storage = {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": plain} | storage
    if version is not None and int(version) > int(latest := _latest(listing, root) or version):
        raise InputError(f"The Delta table has no version {version}. Give a --version up to {latest}.")
    table = DeltaTable(uri, version=version and int(version), storage_options=storage or None)  # type: ignore[arg-type]
    if moment := option(spec, "timestampAsOf"):
        if version is not None:
            raise InputError("Give --version or the option timestampAsOf, not both.")
        asked = datetime.fromisoformat(moment.replace("Z", "+00:00")).astimezone()
        table.load_as_version(asked)
        # For a time before every commit, the package gives the oldest.
        commit = listing.filesystem.get_file_info(f"{root}/_delta_log/{table.version():020}.json")
        if commit.mtime_ns and commit.mtime_ns // 10**9 > asked.timestamp():
            raise InputError(
                f"The Delta table has no version as old as {quoted(moment)}. Give a later timestampAsOf."
            )
    return table


def _obstacle(table: Any) -> str | None:
    features = set(table.protocol().reader_features or ())
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        return "it uses column mapping, which lets columns be renamed"
    if features - _HARMLESS:
        return f"it uses the reader features {listed(sorted(features - _HARMLESS))}"
    if "deletionVectors" in features and (
        not hasattr(table, "deletion_vectors") or any(batch.num_rows for batch in table.deletion_vectors())
    ):
        return "it has deletion vectors, which REORG TABLE ... APPLY (PURGE) removes"
    return None


def _live_files(listing: Listing, table: Any, root: str) -> list[File]:
    actions = pa.table(table.get_add_actions(flatten=False))
    kept = [name for name in actions.column_names if name in ("path", "size_bytes") or "partition" in name]
    files = []
    for action in actions.select(kept).to_pylist():
        if re.match(r"\w+:/|/", action["path"]):
            raise NotImplementedError("it is a shallow clone, with files in another table")
        values = action.get("partition") or action.get("partition_values") or {}
        file = listing.file(f"{root}/{unquote(action['path'])}", action["size_bytes"])
        files.append(replace(file, partition={key: as_text(value) for key, value in values.items()}))
    return sorted(files, key=lambda file: file.path)


def _inside(listing: Listing, files: list[File], root: str) -> list[File]:
    """The live files that the path or glob takes in."""
    if any(set(partition_of(file.path[len(root) + 1 :])) != set(file.partition) for file in files):
        raise InputError(
            f"The folders of the Delta table {quoted(listing.uri(root))} do not follow its partitions. Name "
            "the table's folder, and choose rows with --where."
        )
    taken = {entry.path for entry in listing.entries}
    return [file for file in files if file.path in taken]
