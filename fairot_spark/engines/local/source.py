"""How DuckDB tells leaves apart."""

from __future__ import annotations

import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.engines.base import Frame
from fairot_spark.engines.local.frame import LocalFrame
from fairot_spark.engines.sql.scans import SqlSource


class LocalSource(SqlSource):
    def _leaves(self) -> list[str]:
        return [
            f"CAST(hash({', '.join([str(index + 1), *own, *self.rows.keys])}) >> 1 AS BIGINT)"
            for index, own in enumerate(self.members)
        ]

    def with_leaves(self, frame: Frame) -> Frame:
        leaves = self._leaves()
        return frame.add(leaf=leaves[0] if len(leaves) == 1 else f"unnest([{', '.join(leaves)}])")

    def xor(self, first: str, second: str) -> str:
        return f"xor({first}, {second})"

    def hashed(self, *values: str) -> str:
        return f"hash({', '.join(values)})"

    def count_pieces(self) -> tuple[pa.Table, pa.Table] | None:
        frame = self.rows.frame.add(bin=self.bin())
        counted = self._by_hash(frame) if len(self.families) == 1 else self._by_values(frame)
        texts = {column: self.text_of(column) for column in self.columns}
        leaf = f"[{', '.join(self._leaves())}][family + 1]"
        table = counted.select("family", "bin", *self.first_sums(), leaf=leaf, **texts).collect(limits.PIECES)
        return None if table is None else (table, table)

    def _by_hash(self, frame: Frame) -> Frame:
        """Comparing one hash is a quarter faster than comparing the texts."""
        names = {column: f"first({column})" for column in self.columns}
        hashed = frame.add(hashed=f"hash(1, {', '.join(self.columns)})")
        return hashed.aggregate("hashed", "bin", **names, **self.first_sums()).add(family="0")

    def _by_values(self, frame: Frame) -> Frame:
        sums = self.first_sums()
        if self.layout.crossed:
            frame, sums = frame.aggregate(*self.columns, "bin", **sums), self.summed_again()
        assert isinstance(frame, LocalFrame)
        groups = self.rows.attributes.values()
        sets = ", ".join(f"({', '.join([*own, *self.rows.keys, 'bin'])})" for own in self.members)
        tests = [" AND ".join(f"grouping({g}) = {int(g not in own)}" for g in groups) for own in self.members]
        cases = [f"WHEN {test} THEN {index}" for index, test in enumerate(tests)]
        columns = [*self.columns, "bin", *(f"{sql} AS {name}" for name, sql in sums.items())]
        return frame.session.query(
            f"SELECT CASE {' '.join(cases)} END AS family, {', '.join(columns)} FROM ({frame.sql}) "
            f"GROUP BY GROUPING SETS ({sets})"
        )
