"""What `audit` returns."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from fairot_spark.analyses.tables import TABLES
from fairot_spark.api.exporting import export_run
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.locations import for_spark, local_path, without_wildcards
from fairot_spark.base.parquet import read_whole
from fairot_spark.config.forms import form_keys
from fairot_spark.monitor.trend import trend_rows
from fairot_spark.report.doubts import verdicts_of
from fairot_spark.report.render import render_notebook, render_report
from fairot_spark.report.terminal import verdict_text
from fairot_spark.store.reader import Store
from fairot_spark.tables.rows import ArrowRows, Tables

if TYPE_CHECKING:
    import pandas as pd

    from fairot_spark.engines.contract import Saved
    from fairot_spark.store.provenance import InputState


class _Page(str):
    def _repr_html_(self) -> str:
        # In a frame, the report's styles and the notebook's leave each other alone.
        style = "width:100%;height:900px;border:0"
        return f'<iframe title="Fairness audit" srcdoc="{html.escape(self)}" style="{style}"></iframe>'


class AuditResult:
    """Each small table is an attribute, as a pandas DataFrame: `result.tests`, `result.groups`, ...

    With `plan: true`, `plan` is a Spark DataFrame on either engine, made on first use, and `plan_table()`
    the same rows without Spark. In a notebook the result shows its findings, and `report()` the rest.
    """

    def __init__(
        self,
        tables: Tables,
        store: Store | None,
        plan: Saved | None = None,
        suppress_below: int = 0,
        spark: Any = None,
        rerun: InputState | None = None,
    ) -> None:
        self._tables, self._store, self._plan = tables, store, plan
        self._suppress_below, self._spark = suppress_below, spark
        self._rerun = rerun  # if the run was complete already
        self.run_id: str = tables["runs"][0]["run_id"]
        self.warnings: list[str] = tables["runs"][0]["warnings"]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise AttributeError(
                f"An audit result has no {name!r}. Its tables are {', '.join(TABLES)} and plan."
            )
        rows = self._tables[name]
        if not isinstance(rows, ArrowRows):
            rows = [{key: value for key, value in row.items() if key != "run_id"} for row in rows]
        self.__dict__[name] = (
            rows if isinstance(rows, ArrowRows) else TABLES[name].of_records(rows)
        ).table.to_pandas()
        return self.__dict__[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *TABLES]

    @property
    def _plan_folder(self) -> str | None:
        stored = self._store is not None and self._tables["runs"][0]["plan_rows"] is not None
        return f"plan/run_id={self.run_id}" if stored else None

    def plan_table(self) -> pa.Table | None:
        """The plan as an Arrow table, in memory, with no need of Spark. None without `plan: true`."""
        if self._store is None or self._plan_folder is None:
            return self._plan and self._plan.to_arrow()

        parts = []
        for path in sorted(f.path for f in self._store.listing(f"{self._store.root}/{self._plan_folder}")):
            if path.endswith(".parquet"):
                with self._store.filesystem.open_input_file(path) as file:
                    parts.append(read_whole(file))
        if not parts:
            raise InputError(f"Run {quoted(self.run_id)} is damaged: its plan is missing.")
        return pa.concat_tables(parts)

    @property
    def plan(self) -> Any:
        if self._plan is None and self._plan_folder is None:
            return None
        if self._plan is not None and (made := self._plan.to_spark()) is not None:
            return made
        from fairot_spark.engines.spark.arrow import to_spark
        from fairot_spark.engines.spark.session import get_session, runs_here

        spark = self._spark or get_session()
        # Spark may lack the connector for a store that the local engine wrote to, or run elsewhere.
        reachable = self._store is not None and local_path(self._store.location) and runs_here(spark)
        if self._store is None or (self._tables["runs"][0].get("engine") == "local" and not reachable):
            return to_spark(spark, self.plan_table())
        folder = f"{for_spark(self._store.location).rstrip('/')}/{self._plan_folder}"
        return spark.read.parquet(without_wildcards(folder))

    def __repr__(self) -> str:
        return verdict_text(self._tables)

    def _repr_html_(self) -> str:
        return render_notebook(self._tables, self._suppress_below)

    @property
    def passed(self) -> bool:
        """Whether `fairot check` would exit 0: some test ran, and none failed."""
        verdicts = verdicts_of(self._tables)
        return "pass" in verdicts and "fail" not in verdicts

    def export(self, output: str, format: Literal["xlsx", "csv", "delta", "catalog"] | None = None) -> None:
        """As `fairot export` does. For a catalog, `output` names a schema."""
        export_run(self._tables, str(output), format)

    def report(self, format: Literal["html", "md"] = "html", **keys: Any) -> str:
        """The whole report, or a summary in Markdown. It takes `form` and that form's keys."""
        if format not in ("html", "md"):
            raise InputError(f"format is {quoted(format)}. It must be 'html' or 'md'.")
        keys = form_keys({"suppress_below": self._suppress_below} | keys)
        text = render_report(
            self._tables, trend_rows(self._store, self._tables, "view"), keys, format == "md"
        )
        return text if format == "md" else _Page(text)
