"""Keys that two files spell differently."""

import pandas as pd
import pytest
from opened import opened

from fairot_spark import InputError, audit


@pytest.mark.spark_too
def test_a_day_meets_its_midnight(engine, tmp_path):
    times = pd.to_datetime(["2026-03-01 00:00", "2026-03-01 09:00", "2026-03-02 00:00"])
    (path := tmp_path / "days.csv").write_text("day,shift\n2026-03-01,a\n2026-03-01T09:00:00,b\n")
    frame = pd.DataFrame({"id": [0, 1, 2], "day": times})
    found = opened(None, "id shift", frame, join=[{"path": path, "on": "day"}])
    assert list(map(tuple, found.rows)) == [(0, "a"), (1, "b"), (2, None)]


def test_a_join_that_matches_nothing_is_named(engine, tmp_path):
    (path := tmp_path / "people.csv").write_text("id,sex\n1.0,f\n2.0,m\n")
    config = {"groups": "sex", "decision": "ok", "join": [{"path": path, "on": "id"}]}
    with pytest.raises(InputError, match="No row has a match in"):
        audit(pd.DataFrame({"id": ["1", "2"], "ok": [0, 1]}), config)
