"""Compare `--search` with retraining without the features that it holds, and with Fairlearn's reductions.

    python scripts/search_on_adult.py adult.csv

The file is UCI Adult (Becker and Kohavi) with a header, and its columns named as below. Half its rows train
the models, and the other half is audited. The search chooses on half of those. Fairlearn's models are
averaged by their weights, so that they too have a score, and all select as many.
"""

import sys

import numpy as np
import pandas as pd
from fairlearn.reductions import DemographicParity, ExponentiatedGradient
from sklearn.metrics import roc_auc_score
from xgboost import XGBClassifier

from fairot_spark import audit, import_model

NUMBERS = ["age", "education_num", "capital_gain", "capital_loss", "hours_per_week"]
CATEGORIES = ["workclass", "marital_status", "occupation"]


def boosted():
    return XGBClassifier(n_estimators=100, max_depth=4, learning_rate=0.1)


def line(name, *figures):
    print(f"| {name} | " + " | ".join(f"{figure:.3f}" for figure in figures) + " |", flush=True)


def main(path):
    people = pd.read_csv(path).sample(frac=1, random_state=0)
    features = pd.get_dummies(people[NUMBERS + CATEGORIES], dtype=float)
    people = features.assign(sex=people.sex, rich=people.income.str.contains(">"))
    train, test, columns = people.iloc[::2], people.iloc[1::2], list(features)
    fitted = boosted().fit(train[columns], train.rich)
    rate = fitted.predict(test[columns]).mean()

    def show(name, score):
        selected = score >= np.quantile(score, 1 - rate)
        rates, accuracy = (
            pd.Series(selected).groupby(test.sex.to_numpy()).mean(),
            np.mean(selected == test.rich),
        )
        line(name, rates.min() / rates.max(), roc_auc_score(test.rich, score), accuracy, selected.mean())

    print("| model | impact ratio | AUC | accuracy | selected |\n|---|--:|--:|--:|--:|")
    show("as fitted", fitted.predict_proba(test[columns])[:, 1])
    config = {"groups": "sex", "label": "rich", "criteria": "statistical_parity", "max_auc_loss": 0.1}
    result = audit(test, config | {"model": import_model(fitted), "search": True})
    for row, change in zip(result.challengers.itertuples(), result.alternatives.itertuples()):
        held = [name for name in NUMBERS + CATEGORIES if f"'{name}" in row.change]
        line(f"search: holds {', '.join(held)}", change.ratio, row.auc, row.accuracy, row.selection_rate)
        kept = [column for column in columns if not column.startswith(tuple(held))]
        show("retrained without", boosted().fit(train[kept], train.rich).predict_proba(test[kept])[:, 1])
    for bound in (0.04, 0.02, 0.005):
        reduction = ExponentiatedGradient(boosted(), DemographicParity(difference_bound=bound))
        reduction.fit(train[columns], train.rich.astype(int), sensitive_features=train.sex)
        mixture = list(zip(reduction.weights_, reduction.predictors_))
        score = sum(weight * model.predict_proba(test[columns])[:, 1] for weight, model in mixture)
        show(f"Fairlearn, bound {bound}", score)


if __name__ == "__main__":
    main(sys.argv[1])
