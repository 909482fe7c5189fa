"""Open an input on the default engine and fetch its rows, which is quicker than an audit."""

from dataclasses import dataclass

from fairot_spark.config.load import load_config
from fairot_spark.engines.choice import chosen_engine
from fairot_spark.engines.sql.opening import open_table


@dataclass
class Opened:
    rows: list
    warnings: list
    engine: str

    @property
    def values(self):
        return [row[0] for row in self.rows]


def opened(source, columns, frame=None, **keys):
    """The rows come sorted."""
    names = columns.split() if isinstance(columns, str) else columns
    config = load_config({"input": source, "group": names[0], "decision": names[-1]} | keys, {})

    def open_input(engine):
        return open_table(engine, frame, config, names)

    with chosen_engine(config.engine, frame, open_input, lambda _: None, False) as (engine, table):
        selected = {f"v{index}": table.get(name, "test").sql for index, name in enumerate(names)}
        return Opened(
            sorted(table.frame.select(**selected).head(10**6), key=repr), table.warnings, engine.name
        )
