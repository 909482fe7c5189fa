"""What `audit` returns."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

from fairot_spark.base.locations import for_spark, without_wildcards
from fairot_spark.report.render import TREND_RUNS, render_report
from fairot_spark.report.terminal import verdict_text
from fairot_spark.store.reader import Store
from fairot_spark.tables.schemas import SCHEMAS, Tables, to_arrow

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession


class AuditResult:
    """Each small table is an attribute, as a pandas DataFrame: `result.tests`, `result.groups`, ...

    `plan` is a Spark DataFrame, or None without `plan: true`. In a notebook the result shows its report.
    """

    def __init__(
        self,
        tables: Tables,
        store: Store | None,
        plan: DataFrame | None = None,
        suppress_below: int = 0,
        spark: SparkSession | None = None,
    ) -> None:
        self._tables, self._store, self._plan = tables, store, plan
        self._suppress_below, self._spark = suppress_below, spark
        self.run_id: str = tables["runs"][0]["run_id"]
        self.warnings: list[str] = tables["runs"][0]["warnings"]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in SCHEMAS:
            raise AttributeError(
                f"An audit result has no {name!r}. Its tables are {', '.join(SCHEMAS)} and plan."
            )
        records = [
            {key: value for key, value in row.items() if key != "run_id"} for row in self._tables[name]
        ]
        self.__dict__[name] = to_arrow(name, records).to_pandas()
        return self.__dict__[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *SCHEMAS]

    @property
    def plan(self) -> Any:
        if self._store is None or self._tables["runs"][0]["plan_rows"] is None:
            return self._plan
        from fairot_spark.engines.spark.session import get_session

        folder = f"{for_spark(self._store.location).rstrip('/')}/plan/run_id={self.run_id}"
        return (self._spark or get_session()).read.parquet(without_wildcards(folder))

    def __repr__(self) -> str:
        return verdict_text(self._tables)

    def _repr_html_(self) -> str:
        history = self._store.history(self._tables["runs"][0]["name"], TREND_RUNS) if self._store else []
        page = html.escape(render_report(self._tables, history, self._suppress_below))
        # In a frame, the report's styles and the notebook's leave each other alone.
        style = "width:100%;height:900px;border:0"
        return f'<iframe title="Fairness audit" srcdoc="{page}" style="{style}"></iframe>'
