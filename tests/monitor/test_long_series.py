import json
import shutil
from datetime import date, timedelta

import pandas as pd

from fairot_spark import audit
from fairot_spark.monitor import whole
from fairot_spark.store.reader import Store


def test_a_sequential_check_reads_only_the_latest_runs_and_notices_any_change_to_an_old_one(
    fairot, tmp_path, monkeypatch
):
    def run(day, hired, **keys):
        counts = pd.DataFrame({"g": ["a", "b"], "n": 1000 + day, "hired": [500, hired]})
        keys |= {"run_id": f"d{day}", "as_of": date(2026, 1, 1) + timedelta(day), "name": "daily"}
        audit(counts, groups="g", selected="hired", applicants="n", output=tmp_path, **keys)

    def check():
        return json.loads(fairot("check", tmp_path, "--sequential", "--json")[1])

    def check_afresh():
        shutil.rmtree(tmp_path / "_index")
        return check()

    monkeypatch.setattr(whole, "REPLAYED", 3)
    for day in range(10):
        run(day, 490 + 7 * (day % 4))
    first, read, usual = check(), set(), Store.read
    monkeypatch.setattr(
        Store, "read", lambda self, table, run_id: read.add(run_id) or usual(self, table, run_id)
    )
    assert check() == first and read == {"d7", "d8", "d9"} and first["runs"] == 10
    run(1, 100, replace=True)
    assert first["tests"] != check()["tests"] == check_afresh()["tests"]

    whole_series, table = check(), tmp_path / "comparisons"
    # As while a folder is being copied, a run's row in `runs` is there and its other tables are not.
    shutil.copy(replaced_file := table / "run_id=d1/part-0.parquet", tmp_path / "kept")
    shutil.copy(table / "run_id=d2/part-0.parquet", replaced_file)
    assert check_afresh() != whole_series
    shutil.copy(tmp_path / "kept", replaced_file)
    assert check() == whole_series

    def failing_for_a_while(self, table, run_id):
        if (table, run_id) == ("comparisons", "d1"):
            raise OSError("Slow down")
        return usual(self, table, run_id)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "read", failing_for_a_while)
        assert check_afresh()["runs"] == 9
    assert check() == whole_series
