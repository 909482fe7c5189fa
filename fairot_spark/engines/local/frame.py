"""A frame as a DuckDB query."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from fairot_spark.engines.frames import BatchFunction, Frame, Type

_BATCH_ROWS, _LOT_BATCH_ROWS = 1 << 15, 1 << 18
_KINDS = {"varchar": "text", "float": "float32", "double": "float64", '"null"': "null", "null": "null"}
_KINDS |= {name: name for name in ("decimal", "boolean", "map")} | {"enum": "text"}
_OTHERS = {"blob": "binary", "timestamp with time zone": "timestamp"}
_VECTOR = ["type", "size", "indices", "values"]  # how Spark ML stores one in Parquet


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _type(kind: Any) -> Type:
    if kind.id in ("list", "array"):
        return Type("list", _type(kind.children[0][1]))
    if kind.id == "struct":
        children = {name: _type(child) for name, child in kind.children}
        return Type("vector") if list(children) == _VECTOR else Type("struct", children=children)
    if kind.id.endswith(("int", "integer")):
        return Type("integer", short=kind.id.endswith(("tinyint", "smallint")))
    if kind.id in _KINDS:
        return Type(_KINDS[kind.id])
    return Type("other", name=_OTHERS.get(kind.id, kind.id.partition("_")[0]))


@contextmanager
def _workers(threads: int) -> Iterator[ThreadPoolExecutor]:
    """They fill the cores, so threads that BLAS started within them would only get in their way."""
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        yield pool


class Session(Protocol):
    """What a frame needs of the session that made it."""

    connection: Any
    scratch: str
    threads: int

    def new_folder(self) -> str: ...

    def arrow(self, data: Any) -> LocalFrame: ...

    def parquet(self, paths: Sequence[str]) -> LocalFrame: ...


class LocalFrame:
    def __init__(self, session: Session, sql: str, names: Sequence[str] | None = None) -> None:
        self.session, self.sql, self._names = session, sql, names

    @cached_property
    def _described(self) -> list[tuple[str, Type]]:
        relation = self.session.connection.sql(self.sql)
        return list(zip(relation.columns, map(_type, relation.types)))

    @property
    def columns(self) -> dict[str, Type]:
        return dict(self._described)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self._described] if self._names is None else list(self._names)

    def renamed(self, prefix: str) -> tuple[Frame, list[tuple[str, Type]]]:
        aliases = [f"{prefix}{index}" for index in range(len(self._described))]
        sql = f"SELECT * FROM ({self.sql}) AS renamed({', '.join(aliases)})"
        return LocalFrame(self.session, sql, aliases), self._described

    def _selected(self, kept: Sequence[str], computed: dict[str, str], rest: str = "") -> LocalFrame:
        named = {identifier(name): sql for name, sql in computed.items()}
        columns = [*map(identifier, kept), *(n if n == sql else f"{sql} AS {n}" for n, sql in named.items())]
        sql = f"SELECT {', '.join(columns)} FROM ({self.sql}) {rest}"
        return LocalFrame(self.session, sql, [*kept, *computed])

    def select(self, *kept: str, **computed: str) -> LocalFrame:
        return self._selected(kept, computed)

    def add(self, **computed: str) -> LocalFrame:
        return self._selected([], {name: identifier(name) for name in self.names} | computed)

    def drop(self, *names: str) -> LocalFrame:
        return self._selected([name for name in self.names if name not in names], {})

    def where(self, condition: str) -> LocalFrame:
        return LocalFrame(self.session, f"SELECT * FROM ({self.sql}) WHERE {condition}", self._names)

    def first(self, rows: int) -> LocalFrame:
        return LocalFrame(self.session, f"SELECT * FROM ({self.sql}) LIMIT {rows}", self._names)

    def union(self, other: Frame) -> LocalFrame:
        assert isinstance(other, LocalFrame)
        return LocalFrame(self.session, f"({self.sql}) UNION ALL ({other.sql})", self._names)

    def fenced(self) -> LocalFrame:
        return self  # DuckDB moves no filter past an expression that can raise an error

    def aggregate(self, *keys: str, **sums: str) -> LocalFrame:
        return self._selected(keys, sums, f"GROUP BY {', '.join(map(identifier, keys))}" if keys else "")

    def join(self, other: Frame, on: str, how: str = "inner") -> LocalFrame:
        assert isinstance(other, LocalFrame)
        sql = f"SELECT * FROM ({self.sql}) {how} JOIN ({other.sql}) ON {on}"
        return LocalFrame(self.session, sql, self.names + ([] if how == "semi" else other.names))

    def lookup(self, small: pa.Table, on: str, how: str = "inner") -> LocalFrame:
        return self.join(self.session.arrow(small), on, how)

    def batches(self, rows: int) -> pa.RecordBatchReader:
        relation = self.session.connection.sql(self.sql)
        return (getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader)(rows)

    def map_batches(self, function: BatchFunction, schema: pa.Schema, kept: Sequence[str] = ()) -> LocalFrame:
        """Runs at once, a thread per core, into scratch files. So the function sees each row only once."""
        batches, lock, stop = self.batches(_BATCH_ROWS), threading.Lock(), threading.Event()
        result = pa.schema([*map(batches.schema.field, kept), *schema])

        def shared() -> Iterator[pa.RecordBatch]:
            while not stop.is_set():
                with lock:
                    batch = next(batches, None)
                if batch is None:
                    return
                yield batch

        def work(path: str) -> None:
            plainly = {"compression": "none", "use_dictionary": False, "write_statistics": False}
            try:
                with pq.ParquetWriter(path, result, **plainly) as writer:
                    for batch in function(shared()):
                        writer.write_table(pa.Table.from_batches([batch]).cast(result))
            except BaseException:
                stop.set()
                raise

        folder = self.session.new_folder()
        paths = [os.path.join(folder, f"{index}.parquet") for index in range(self.session.threads)]
        with _workers(len(paths)) as pool:
            try:
                list(pool.map(work, paths))
            finally:
                stop.set()
        return self.session.parquet(paths)

    def map_lots(self, key: str, lots: int, function: BatchFunction, schema: pa.Schema) -> LocalFrame:
        """For a function that gives few rows."""
        stop = threading.Event()

        def work(folder: Path) -> list[pa.RecordBatch]:
            def batches() -> Iterator[pa.RecordBatch]:
                for path in folder.iterdir():
                    with pq.ParquetFile(path) as file:
                        yield from takewhile(lambda _: not stop.is_set(), file.iter_batches(_LOT_BATCH_ROWS))

            return list(function(batches()))

        dealt = self.add(lot=f"hash({identifier(key)}) % {max(lots, self.session.threads)}")
        with dealt._written("PARTITION_BY (lot)") as path, _workers(self.session.threads) as pool:
            try:
                results = list(pool.map(work, sorted(Path(path).glob("lot=*"))))
            finally:
                stop.set()
        return self.session.arrow(pa.Table.from_batches(chain.from_iterable(results), schema))

    def cached(self) -> AbstractContextManager[bool]:
        return nullcontext(False)  # what is dear comes from `map_batches`, and is in files already

    @contextmanager
    def set_aside(self) -> Iterator[Frame]:
        with self._written("PRESERVE_ORDER false") as path:
            yield self.session.parquet([path])

    @contextmanager
    def _written(self, option: str) -> Iterator[str]:
        """The path of a scratch copy."""
        with tempfile.TemporaryDirectory(dir=self.session.scratch, ignore_cleanup_errors=True) as folder:
            plainly = "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0"
            path = os.path.join(folder, "rows")
            text = "'" + path.replace("'", "''") + "'"
            self.session.connection.execute(f"COPY ({self.sql}) TO {text} ({plainly}, {option})")
            yield path

    def head(self, rows: int) -> list[tuple[Any, ...]]:
        return self.session.connection.execute(f"SELECT * FROM ({self.sql}) LIMIT {rows}").fetchall()

    def collect(self, most: int) -> pa.Table | None:
        table = self.session.connection.sql(f"SELECT * FROM ({self.sql}) LIMIT {most + 1}").to_arrow_table()
        return table if len(table) <= most else None

    def child(self, struct: str, name: str) -> str:
        return f"({struct}).{identifier(name)}"

    def pair(self, first: str, second: str) -> str:
        return f"struct_pack(a := {first}, b := {second})"

    def list_of(self, values: Sequence[str]) -> str:
        return f"[{', '.join(values)}]"

    def no_map(self, values: str) -> str:
        return f"CAST(NULL AS MAP(STRING, {values}))"

    def with_dense(self, name: str, vector: str) -> LocalFrame:
        kind, size, indices, values = (self.child(vector, part) for part in _VECTOR)
        spread = (
            f"list_transform(range({size}), lambda i: coalesce({values}[list_position({indices}, i)], 0))"
        )
        return self.add(**{name: f"IF({kind} = 1, {values}, {spread})"})
