"""The live files of one snapshot of an Iceberg table, through the `pyiceberg` package."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from fairot_spark.base.errors import InputError, listed, printable, quoted
from fairot_spark.base.locations import S3_SCHEMES, local_path, s3_settings, split_uri
from fairot_spark.config.sources import Input
from fairot_spark.inputs.files import File
from fairot_spark.inputs.lakes.pinning import CONNECTOR, named_version
from fairot_spark.inputs.listing import Listing
from fairot_spark.inputs.located import Located
from fairot_spark.inputs.options import spark_options

METADATA_FILE = re.compile(r"/metadata/v?(\d+)[^/]*\.metadata\.json(\.gz)?$")
_PARTITION_TYPES = {"string": None, "int": "BIGINT", "long": "BIGINT", "date": "DATE"}


class _Unsupported(Exception):
    pass


def locate_iceberg(listing: Listing, spec: Input, root: str, metadata: str | None) -> Located:
    uri = listing.uri(metadata or _newest_metadata(listing, root))
    version = named_version(spec, "snapshot-id", "versionAsOf")
    found = Located("parquet", base=root, lake="iceberg", version=version, whole_table=uri)
    try:
        _read_snapshot(listing, _open(uri, spark_options(spec, found)), found)
        return found
    except ImportError:
        reason = "it needs the pyiceberg package: pip install 'fairot-spark[iceberg]'"
    except InputError:
        raise
    except _Unsupported as error:
        reason = str(error)
    except Exception as error:  # Avro, JSON and validation errors share no base
        reason = f"its metadata cannot be read ({printable(str(error).partition(chr(10))[0])[:300]})"
    found.obstacle = f"The Iceberg table {quoted(listing.uri(root))} is not read: {reason}. {CONNECTOR}"
    return found


def _newest_metadata(listing: Listing, root: str) -> str:
    matches = [METADATA_FILE.search(entry.path) for entry in listing.under(f"{root}/metadata")]
    numbered = [(int(match[1]), match.string) for match in matches if match]
    last = max(numbered)[0]
    newest = [path for number, path in numbered if number == last]
    # Every table's metadata starts at 0, so two of those are two tables, one dropped, in one folder.
    if len(newest) > 1 or sum(number == 0 for number, _ in numbered) > 1:
        raise InputError(
            f"Only its catalog knows which metadata of the Iceberg table {quoted(listing.location)} is "
            "current. Give the path of that .metadata.json file, or use --table."
        )
    return newest[0]


def _open(uri: str, properties: dict[str, str]) -> Any:
    from pyiceberg.table import StaticTable

    if split_uri(uri)[0] in S3_SCHEMES:
        endpoint, region = s3_settings()
        # With no region, pyiceberg asks Amazon for the bucket's, even where another server holds it.
        known = [("s3.endpoint", endpoint), ("s3.region", region or (endpoint and "us-east-1"))]
        properties = {key: value for key, value in known if value} | properties
    return StaticTable.from_metadata(local_path(uri) or uri, properties)


def _read_snapshot(listing: Listing, table: Any, found: Located) -> None:
    named = found.version is not None
    snapshot = table.snapshot_by_id(int(str(found.version))) if named else table.current_snapshot()
    if snapshot is None and named:
        newest = listed(one.snapshot_id for one in reversed(table.metadata.snapshots))
        raise InputError(f"The Iceberg table has no snapshot {found.version}. Give a --version of {newest}.")
    if snapshot is not None:
        found.version = str(snapshot.snapshot_id)
        schema = table.schemas().get(snapshot.schema_id, table.schema()) if named else table.schema()
        found.columns = [field.name for field in schema.fields]
        found.unreadable = _changed_columns(schema, table.schemas().values())
        files = [
            _file(listing, table, schema, entry.data_file, found)
            for manifest in snapshot.manifests(table.io)
            for entry in manifest.fetch_manifest_entry(table.io, discard_deleted=True)
        ]
        found.files = sorted(files, key=lambda file: file.path)
    if not found.files:
        raise InputError(f"{quoted(listing.location)} holds no live rows. Name an earlier --version.")


def _changed_columns(schema: Any, history: Any) -> dict[str, str]:
    """Files are read by name, which is right only for a name that has always meant one field."""
    from pyiceberg.schema import index_by_name

    ids, changed = index_by_name(schema), {}
    for earlier in (index_by_name(one) for one in history if one.schema_id < schema.schema_id):
        known = set(earlier.values())
        for name, field in ids.items():
            if earlier.get(name) != field and (name in earlier or field in known):
                changed[name] = "was renamed, or dropped and added again"
    for field in schema.fields:
        if field.initial_default is not None:
            changed[field.name] = "was added with a default value"
    return changed


def _file(listing: Listing, table: Any, schema: Any, data: Any, found: Located) -> File:
    if data.content != 0:
        raise _Unsupported("it has delete files or deletion vectors, which rewrite_data_files removes")
    if data.file_format.name != "PARQUET":
        raise _Unsupported(f"it has {data.file_format.name} data files")
    home, path = (_plain(location) for location in (table.location(), data.file_path))
    if home != _plain(listing.uri(found.base)) and not _same_folder(home, found.base):
        raise _Unsupported(f"it was copied or moved, and its metadata still points to {quoted(home)}")
    if not path.startswith(f"{home}/"):
        elsewhere = Listing(data.file_path)
        file = elsewhere.file(elsewhere.path, data.file_size_in_bytes)
    else:
        file = listing.file(found.base + path[len(home) :], data.file_size_in_bytes)
    columns = {field.field_id: field for field in schema.fields}
    partition = {}
    for index, field in enumerate(table.specs()[data.spec_id].fields):
        column, value = columns.get(field.source_id), data.partition[index]
        if column and str(field.transform) == "identity" and str(column.field_type) in _PARTITION_TYPES:
            if kind := _PARTITION_TYPES[str(column.field_type)]:
                found.partition_types[column.name] = kind
            day = kind == "DATE" and isinstance(value, int)
            partition[column.name] = (
                None if value is None else str(date(1970, 1, 1) + timedelta(value) if day else value)
            )
    return replace(file, partition=partition)


def _plain(location: str) -> str:
    """One spelling for s3:// and s3a://, and for a path with and without file:."""
    return local_path(location) or "/".join(split_uri(location)[1:])


def _same_folder(first: str, second: str) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)
