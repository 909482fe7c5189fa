"""Made-up predictions for scripts/benchmark.py, as folders of Parquet files. The same every time."""

from __future__ import annotations

from pathlib import Path

import duckdb

RACES = {"White": 0.55, "Black": 0.72, "Hispanic": 0.88, "Asian": 0.95, "Native American": 0.96, "Other": 1.1}
_ROWS_PER_FILE = 6_250_000
_DRAWS = """
    CREATE MACRO uniform(id, draw) AS ((hash(id * 1024 + draw) >> 11) + 0.5::DOUBLE) / 2 ** 53;
    CREATE MACRO normal(id, draw) AS
        sqrt(-2 * ln(uniform(id, draw))) * cos(2 * pi() * uniform(id, draw + 512))
"""


def stored(path: Path, rows: int, *steps: list[str]) -> str:
    if not (path / "_SUCCESS").exists():
        path.mkdir(parents=True, exist_ok=True)
        connection, files = duckdb.connect(), max(rows // _ROWS_PER_FILE, 2)
        connection.execute(f"SET enable_progress_bar = false; {_DRAWS}")
        for index in range(files):
            relation = connection.sql(
                f"FROM range({rows * index // files}, {rows * (index + 1) // files}) t(id)"
            )
            for step in steps:
                relation = relation.select(", ".join(step))
            relation.write_parquet(str(path / f"part-{index}.parquet"), row_group_size=1 << 20)
        (path / "_SUCCESS").touch()
    return str(path)


def predictions(folder: Path, rows: int) -> str:
    """A mildly unfair score, with gaps of about 3 points, and its variants in other columns."""
    race = "CASE " + " ".join(f"WHEN u < {share} THEN '{name}'" for name, share in RACES.items()) + " END"
    draws = [
        "id",
        "uniform(id, 1) AS u",
        "IF(uniform(id, 2) < 0.5, 'Male', 'Female') AS sex",
        "(uniform(id, 3) < 0.4)::INT AS label",
    ]
    margin = [
        "*",
        f"{race} AS race",
        "normal(id, 4) + 1.2 * label - 0.6 AS z",
        "(u >= 0.55 AND u < 0.88)::INT AS minority",
    ]
    columns = ["id", "race", "sex", "label", "1 / (1 + exp(0.1 * minority - z)) AS score"]
    if rows <= 50_000_000:
        columns += [
            "ceil(10 / (1 + exp(0.1 * minority - z)))::INT AS decile",
            "1 / (1 + exp(1.2 * minority + 0.5 * (sex = 'Male')::INT - z)) AS gross",
            "IF(uniform(id, 5) < 0.978, 'White', race) AS lopsided",
            "'store ' || floor(uniform(id, 6) * 200)::INT AS store",
            f"floor(uniform(id, 7) * {rows // 5})::BIGINT AS person",
            *(f"IF(uniform(id, {10 + i}) < 0.3, 'yes', 'no') AS flag{i}" for i in range(8)),
        ]
    return stored(folder / f"predictions-{rows}", rows, draws, margin, columns)


def outlets(folder: Path, rows: int, counts: list[int]) -> str:
    """The same predictions, with a column of segments for each count."""
    path = folder / f"outlets-{rows}"
    if not (path / "_SUCCESS").exists():
        path.mkdir(parents=True, exist_ok=True)
        connection = duckdb.connect()
        connection.execute(f"SET enable_progress_bar = false; {_DRAWS}")
        segments = [f"'outlet ' || floor(uniform(id, 8) * {count})::INT AS outlet{count}" for count in counts]
        for part in Path(predictions(folder, rows)).glob("*.parquet"):
            relation = connection.read_parquet(str(part)).select(
                ", ".join(["race, sex, label, score", *segments])
            )
            relation.write_parquet(str(path / part.name), row_group_size=1 << 20)
        (path / "_SUCCESS").touch()
    return str(path)


def as_csv(folder: Path, rows: int) -> str:
    path = folder / f"predictions-{rows}.csv"
    if not path.exists():
        connection, unfinished = duckdb.connect(), path.with_suffix(".tmp")
        connection.execute("SET enable_progress_bar = false")
        stored_rows = connection.read_parquet(f"{predictions(folder, rows)}/*.parquet")
        stored_rows.select("id, race, sex, label, score").write_csv(str(unfinished))
        unfinished.rename(path)
    return str(path)


def features(folder: Path, rows: int, count: int) -> str:
    people = [
        "IF(uniform(id, 1) < 0.5, 'Male', 'Female') AS sex",
        "'race ' || floor(uniform(id, 2) * 6)::INT AS race",
        "(uniform(id, 3) < 0.4)::INT AS label",
    ]
    values = [f"normal(id, {100 + i})::FLOAT AS f{i}" for i in range(count)]
    return stored(folder / f"features-{rows}", rows, [*people, *values])


def credit_files(folder: Path, rows: int) -> str:
    """Predictions with ten controls and every kind of outcome."""
    people = [
        "id",
        "['White', 'White', 'White', 'Black', 'Other'][1 + floor(5 * uniform(id, 1))::INT] AS race",
        "IF(uniform(id, 2) < 0.5, 'Male', 'Female') AS sex",
        *(f"normal(id, {100 + i}) - 0.2 * (uniform(id, 1) >= 0.6)::INT AS x{i}" for i in range(10)),
    ]
    merit = ["*", f"({' + '.join(f'x{i}' for i in range(10))}) / 3 - 0.05 * (race = 'Black')::INT AS merit"]
    outcomes = [
        "* EXCLUDE (merit)",
        "1 / (1 + exp(-merit)) AS score",
        *(
            f"(uniform(id, {i}) < 1 / (1 + exp(-merit)))::INT AS {name}"
            for i, name in enumerate(("label", "approved"), 3)
        ),
        "(uniform(id, 5) < 0.8)::INT AS funded",
        "exp(10 + 0.1 * merit + 0.3 * normal(id, 6)) AS pay",
        "['low', 'mid', 'top'][1 + (merit > -1)::INT + (merit > 1)::INT] AS tier",
    ]
    return stored(folder / f"credit-files-{rows}", rows, people, merit, outcomes)
