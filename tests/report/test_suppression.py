"""A group that is hidden is named nowhere in the report, however it is spelled and whatever is said of it."""

import html
import json
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import rows_of

from fairot_spark import audit
from fairot_spark.report.suppress import Suppression
from fairot_spark.store.reader import Store

NAMES = ["Am. Indian", "St. Kitts' 2. Isle", "{rows} <b>"]
CASES = {
    "plain": {},
    "named in the config": {"groups": [{"column": "race", "reference": "NAME"}], "min_ratio": 0.8},
    "filtered": {"where": 'race <> "NAME" OR id > 0'},
    "pooled": {"min_group_size": 30},
    "strata": {"strata": "office"},
    "segments": {"segment": "office", "sided": "one", "tolerance": 0.02, "groups": "race=B"},
    "intersect": {"groups": ["race", "sex"], "intersect": True},
    "challenger": {"challengers": "other"},
}


def people(name, small=4):
    """The small group has two spellings, no label, and some rows without a score."""
    rng = np.random.default_rng(0)
    race = np.array([*rng.choice(["A", "B"], 800), *[name] * small, name.upper(), name], object)
    score = np.append(rng.random(800 + small) - 0.1 * (race[:-2] == "B"), [0.49, np.nan])
    rare = ~np.isin(race, ["A", "B"])
    return pd.DataFrame({
        "id": np.arange(len(race)),
        "race": race,
        "sex": rng.choice(["f", "m"], len(race)),
        "office": rng.choice(["x", "y"], len(race)),
        "score": score,
        "other": np.where(rare, np.nan, rng.random(len(race))),
        "label": np.where(rare, np.nan, rng.integers(0, 2, len(race))),
    })  # fmt: skip


def page_of(data, keys, folder, least):
    config = {
        "groups": "race",
        "score": "score",
        "threshold": 0.5,
        "label": "label",
        "output": folder,
        "run_id": "r",
    }
    audit(data, config | keys | {"suppress_below": least, "replace": True})
    return html.unescape((folder / "reports" / "r.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("case", "name"), [(case, NAMES[index % 3]) for index, case in enumerate(CASES)])
def test_the_name_is_nowhere(case, name, tmp_path):
    keys = json.loads(json.dumps(CASES[case]).replace("NAME", name))
    assert name in page_of(people(name), keys, tmp_path, 0)
    assert name.lower()[-6:] not in page_of(people(name), keys, tmp_path, 10).lower()


def test_a_warning_stays_without_the_figures_of_a_hidden_group(tmp_path):
    page = page_of(people(NAMES[0]), {}, tmp_path, 10)
    assert (
        "5 rows have no label, and count for statistical parity only. They fall unevenly across 'race', which"
        in page
    )
    assert "Group (hidden) of 'race' has no positive labels" in page


def test_a_group_large_enough_to_draw_leaves_the_histogram(tmp_path):
    def histogram(least):
        return (
            page_of(people("Rare", small=60), {}, tmp_path, least)
            .partition("Around the threshold")[2]
            .partition("<h2>")[0]
        )

    assert "Rare" in histogram(50) and "Rare" not in histogram(100) and ">A<" in histogram(100)
    tables = Store(str(tmp_path)).tables(Store(str(tmp_path)).require("r"))
    assert {row["group"] for row in Suppression(tables, 100).tables()["scores"]} == {"A", "B"}


def test_a_run_from_before_the_notices_is_hidden_too(fairot, tmp_path):
    page_of(people(NAMES[0]), {}, tmp_path, 0)
    shutil.rmtree(tmp_path / "notices")
    runs = next((tmp_path / "runs").rglob("*.parquet"))
    table = pq.ParquetFile(runs).read()
    listed = table.schema.metadata[b"fairot.tables"].replace(b" notices", b"")
    pq.write_table(table.replace_schema_metadata({"fairot.tables": listed}), runs)
    assert fairot("report", tmp_path, "--suppress-below", 10)[0] == 0
    assert "Indian" not in (tmp_path / "reports" / "r.html").read_text(encoding="utf-8")


def test_a_group_that_lost_every_row_and_a_merged_groups_members_stay_hidden():
    large = [(200, group, decision) for group in ("North", "South") for decision in (0, 1)]
    frame = rows_of(*large, (17, "Lostly", None), (9, "Samoan", 1), columns="g y")
    keys = {
        "groups": [{"column": "g", "merge": {"Pacific": ["Samoan"]}}],
        "decision": "y",
        "suppress_below": 30,
    }
    page = audit(frame, keys).report()._repr_html_()
    assert "North" in page and not any(name in page for name in ("Lostly", "Samoan", "Pacific"))


def test_a_trend_draws_no_earlier_hidden_gap_and_keeps_its_alarm(tmp_path):
    def page(day, *cells):
        keys = {"groups": "g", "decision": "y", "name": "n", "output": str(tmp_path), "suppress_below": 30}
        frame = rows_of((200 + day, "a", 1), (200, "a", 0), *cells, columns="g y")
        return audit(frame, keys | {"as_of": f"2026-01-0{day}"}).report()._repr_html_()

    page(1, (25, "b", 0))
    assert "Across runs" not in page(2, (5, "b", 1), (195, "b", 0))
    assert "has raised an alarm" in page(3, (10, "b", 1), (10, "b", 0))
