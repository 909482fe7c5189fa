"""A DuckDB connection that speaks our SQL, with a folder to spill into."""

from __future__ import annotations

import glob
import itertools
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any

import duckdb
import pyarrow as pa

from fairot_spark.base.errors import FairotError, InputError, printable
from fairot_spark.base.memory import memory_limit
from fairot_spark.base.scratch import Scratch
from fairot_spark.base.signals import on_ctrl_c
from fairot_spark.engines.frames import Advance
from fairot_spark.engines.local.frame import LocalFrame
from fairot_spark.engines.sql.words import refusal_in

# Spark's functions that DuckDB spells otherwise.
_MACROS = {
    "string(x)": "CASE WHEN typeof(x) = 'TIMESTAMP WITH TIME ZONE' THEN replace(x::VARCHAR, '+00', '') "
    # try() takes no expression that can raise a refusal, so it gets the bytes through a list.
    "WHEN typeof(x) = 'BLOB' THEN [IF(bytes IS NULL, NULL, coalesce(try(decode(bytes)), chr(65533))) "
    "FOR bytes IN [x::VARCHAR::BLOB]][1] ELSE x::VARCHAR END",
    **{
        f"{case}(x)": f"IF(strlen(x) = length(x), system.main.{case}(x), unicode_{case}(x))"
        for case in ("lower", "upper")
    },
    "btrim(x, characters)": "trim(x, characters)",
    "regexp_like(x, pattern)": "regexp_matches(x, pattern)",
    "get(items, i)": "items[i + 1]",
    "size(items)": "len(items)",
    "explode(items)": "unnest(items)",
    "collect_list(x)": "list(x)",
    "sort_array(items)": "list_sort(items)",
    "shiftleft(x, bits)": "x << bits",
    "shiftright(x, bits)": "x >> bits",
    "raise_error(message)": "error(message)",
}
_SETTINGS = {
    "autoinstall_known_extensions": "false",  # nothing is downloaded
    "enable_external_file_cache": "false",  # or memory would grow with the input
    # The right side of a join is the small one, which DuckDB cannot tell of an Arrow table.
    "disabled_optimizers": "join_order,build_side_probe_side",
}
_BAD_INPUT = (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.BinderException)


def string(value: str) -> str:
    """For the places where DuckDB takes no expression."""
    return "'" + value.replace("'", "''") + "'"


def _for_each_text(case: Callable[[str], str]) -> Callable[[Any], pa.Array]:
    """DuckDB changes case letter by letter. Python, like Spark, knows that ß is SS, and a closing Σ is ς."""

    def changed(texts: Any) -> pa.Array:
        coded = pa.chunked_array(texts).combine_chunks().dictionary_encode()
        return pa.array(map(case, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)

    return changed


class LocalSession:
    def __init__(self, scratch: str) -> None:
        self.scratch = scratch
        self.reading: Advance | None = None  # while an input is read through Arrow
        self.read_together: dict[str, frozenset[str]] = {}  # for each Parquet file, all that a scan reads
        self._numbers = itertools.count()
        self.connection = duckdb.connect(config={**_SETTINGS, "temp_directory": self.new_folder()})
        for case in (str.lower, str.upper):
            function, name = _for_each_text(case), f"unicode_{case.__name__}"
            self.connection.create_function(name, function, ["VARCHAR"], "VARCHAR", type="arrow")  # type: ignore[call-overload]
        macros = [f"CREATE MACRO {call} AS {body}" for call, body in _MACROS.items()]
        self.connection.execute(
            ";".join(["SET enable_progress_bar = false", "SET TimeZone = 'UTC'", *macros])
        )
        if os.environ.get("FAIROT_MEMORY"):
            self.connection.execute(f"SET memory_limit = '{memory_limit():.0f}B'")
        self.threads: int = self.connection.execute("SELECT current_setting('threads')").fetchall()[0][0]

    def new_folder(self) -> str:
        return tempfile.mkdtemp(dir=self.scratch)

    def query(self, sql: str) -> LocalFrame:
        return LocalFrame(self, sql)

    def arrow(self, data: Any) -> LocalFrame:
        """An Arrow table or dataset."""
        name = f"arrow{next(self._numbers)}"
        self.connection.register(name, data)
        return self.query(f"SELECT * FROM {name}")

    def note_files(self, paths: Sequence[str]) -> None:
        self.read_together |= dict.fromkeys(paths, frozenset(paths))

    def parquet(self, paths: Sequence[str]) -> LocalFrame:
        """Files that we wrote."""
        self.note_files(paths)
        listed = ", ".join(string(glob.escape(path)) for path in paths)
        return self.query(f"SELECT * FROM read_parquet([{listed}], hive_partitioning = false)")


@contextmanager
def local_session() -> Iterator[LocalSession]:
    with Scratch() as scratch, _explained():
        session = LocalSession(scratch)
        with closing(session.connection), _stopped_by_ctrl_c(session.connection):
            yield session


def _stopped_by_ctrl_c(connection: duckdb.DuckDBPyConnection) -> AbstractContextManager[None]:
    """Left to itself, DuckDB notes the signal but lets its threads finish the scan."""

    def stop(as_usual: Callable[[], object]) -> None:
        try:
            as_usual()
        except BaseException:
            connection.interrupt()
            raise

    return on_ctrl_c(stop)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except FairotError:
        raise
    except Exception as error:
        if isinstance(error.__cause__, KeyboardInterrupt) or "Query interrupted" in str(error):
            raise KeyboardInterrupt from None
        # Through an Arrow stream, DuckDB's errors come as Arrow's.
        if refusal := refusal_in(str(error)):
            raise refusal from None
        if not isinstance(error, duckdb.Error):
            raise
        gist = printable(str(error).partition("\n")[0].partition("Error: ")[2] or error)[:600]
        if isinstance(error, duckdb.OutOfMemoryException):
            raise FairotError(
                f"The local engine ran out of room: {gist} Raise FAIROT_MEMORY, point TMPDIR at a larger "
                "disk, or use --engine spark.",
                kind="out_of_memory",
            ) from None
        if isinstance(error, _BAD_INPUT):
            raise InputError(f"Cannot read the input: {gist}") from None
        raise FairotError(f"The local engine failed: {gist}", kind="engine") from error
