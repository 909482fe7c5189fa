import numpy as np
import pandas as pd
import pytest

from fairot_spark import import_model
from fairot_spark.models.files import build_model
from fairot_spark.models.varied import Varied, varied


@pytest.mark.parametrize("kind", ["xgboost", "forest"])
def test_walking_only_the_changed_trees_gives_the_librarys_decisions(kind):
    pytest.importorskip("numba")
    random = np.random.default_rng(0)
    values = random.normal(size=(1500, 70)).round(1)
    labels = values[:, 0] * values[:, 65] + values[:, 1] + random.normal(size=len(values)) > 0
    values[random.random(values.shape) < 0.05] = np.nan
    if kind == "xgboost":
        fitted = pytest.importorskip("xgboost").XGBClassifier(n_estimators=25, max_depth=4)
    else:
        fitted = pytest.importorskip("sklearn.ensemble").RandomForestClassifier(
            10, max_depth=5, random_state=0
        )
    names = [f"f{index}" for index in range(70)]
    model = build_model(import_model(fitted.fit(pd.DataFrame(values, columns=names), labels)))
    used = values[:, [names.index(name) for name in model.sources]]
    quick, rows = varied(model, used), random.integers(0, len(values), 4000)
    for changed in (["f0"], ["f1", "f65"], []):
        changes = {name: random.permutation(values[rows, names.index(name)]) for name in changed}
        by_place = {model.sources.index(name): column for name, column in changes.items()}
        moved = pd.DataFrame(values[rows], columns=names).assign(**changes)
        assert (quick.favors(rows, by_place) == fitted.predict(moved)).all()
        assert (Varied(model, used, None).favors(rows, by_place) == fitted.predict(moved)).all()
        plainly = Varied(model, used, None).margins(rows, by_place)
        assert quick.margins(rows, by_place) == pytest.approx(plainly, abs=1e-5)
