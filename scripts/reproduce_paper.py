"""Repeat the experiments of Si, Murthy, Blanchet and Nguyen (2021) with `method="paper"`.

    python scripts/reproduce_paper.py DATA_FOLDER [--output results/paper]

docs/paper.md describes the three files that the folder must hold. Needs the `experiments` extra.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from linear_svm import linear_svm
from matplotlib.figure import Figure
from scipy import optimize, special, stats
from sklearn.model_selection import StratifiedKFold

from fairot_spark import projection_test

paper_test = partial(projection_test, method="paper")
Dataset = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, attribute, label

# The paper's tables: rejection rates at alpha = 0.10, 0.05 and 0.01, and percent for the plain and fair SVM.
SIMULATION = {
    30: (0.2875, 0.2255, 0.1415),
    100: (0.0945, 0.0540, 0.0250),
    500: (0.0895, 0.0450, 0.0085),
    1000: (0.0900, 0.0430, 0.0065),
    2000: (0.0870, 0.0460, 0.0080),
}
REAL_DATA = {
    "Arrhythmia": ((68.4, 11.6), (75.1, 13.7), (76.1, 14.0)),
    "COMPAS": ((100, 16.6), (100, 21.7), (100, 16.1)),
    "Drug": ((30.1, 21.6), (30.5, 17.2), (35.5, 23.0)),
}


def simulation(repetitions: int, output: Path) -> None:
    """The classifier looks only at the second feature, which is N(0, 5) in every cell."""
    print("| N | alpha = 0.10, ours (paper) | 0.05 | 0.01 | not testable |\n|---|---|---|---|---|")
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes = dict(zip((30, 100, 500), figure.subplots(1, 3, sharey=True)))
    # Corollary 1 with rates of one half: Sigma / (2 S) = (1 / 4) / (2 f(0)).
    weight = 0.25 / (2 * stats.norm.pdf(0, scale=np.sqrt(5)))
    for size, published in SIMULATION.items():
        rng, results = np.random.default_rng(size), []
        for _ in range(repetitions):
            margin = rng.normal(0, np.sqrt(5), size)
            results.append(
                paper_test(margin >= 0, np.abs(margin), rng.random(size) < 0.8, rng.random(size) < 0.5)
            )
        pvalues = np.array([r.pvalue for r in results])
        tested = pvalues[~np.isnan(pvalues)]
        cells = [
            f"{(tested < alpha).mean():.4f} ({theirs:.4f})"
            for alpha, theirs in zip((0.1, 0.05, 0.01), published)
        ]
        print(f"| {size:,} | {' | '.join(cells)} | {repetitions - len(tested)} |", flush=True)
        if size in axes:
            edges = np.linspace(0, 6, 25)
            counts = np.histogram([r.statistic for r in results if not np.isnan(r.statistic)], edges)[0]
            axes[size].stairs(counts / len(tested), edges, fill=True, color="#56b4e9", label="simulated")
            law = np.diff(stats.chi2.cdf(edges, 1, scale=weight))
            axes[size].plot((edges[1:] + edges[:-1]) / 2, law, color="black", label="limit law")
            axes[size].set(title=f"N = {size}", xlabel="statistic")
    axes[30].set_ylabel("share of runs")
    axes[500].legend(frameon=False)
    figure.savefig(output / "limit-law.png", dpi=100)


def load(folder: Path) -> dict[str, Dataset]:
    heart = pd.read_csv(folder / "arrhythmia.csv")
    heart = heart.fillna(heart.mode().iloc[0])
    compas = pd.read_csv(folder / "compas.csv").query(
        "screened == 1 and race in ['African-American', 'Caucasian']"
    )
    features = pd.get_dummies(compas[["age_cat", "sex", "c_charge_degree"]]).assign(
        priors=stats.zscore(compas.priors_count)
    )
    drug = pd.read_csv(folder / "drug.csv")
    frames = {
        "Arrhythmia": (heart.drop(columns=["sex", "normal"]), heart.sex, heart.normal),
        "COMPAS": (features, compas.race == "African-American", compas.two_year_recid),
        "Drug": (drug.drop(columns=["white", "never_used_cannabis"]), drug.white, drug.never_used_cannabis),
    }
    return {name: (x.to_numpy(float), a.to_numpy(int), y.to_numpy(int)) for name, (x, a, y) in frames.items()}


def split(
    attribute: np.ndarray, label: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """As the authors did: 70% drawn with replacement in each cell; the rows never drawn are the test set."""
    cells = [np.flatnonzero(2 * attribute + label == cell) for cell in range(4)]
    train = np.concatenate([rng.choice(rows, int(0.7 * len(rows))) for rows in cells])
    return train, np.setdiff1d(np.arange(len(label)), train)


def fit_svm(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """A linear SVM, with C chosen by five-fold cross-validation."""

    # Repeated rows become weights, which is the same problem and much quicker.
    distinct, index = np.unique(np.column_stack([x, y]), axis=0, return_inverse=True)

    def fit(rows: np.ndarray, c: float) -> tuple[np.ndarray, float]:
        kept, counts = np.unique(index.ravel()[rows], return_counts=True)
        return linear_svm(distinct[kept, :-1], distinct[kept, -1], c * counts.astype(float))

    def accuracy(c: float) -> float:
        folds = [(fit(train, c), test) for train, test in StratifiedKFold(5).split(x, y)]
        return float(np.mean([((x[test] @ w + b >= 0) == y[test]).mean() for (w, b), test in folds]))

    return fit(np.arange(len(y)), max((0.01, 0.1, 1), key=accuracy))


def one_split(data: Dataset, seed: int) -> list[list[float]]:
    """For the plain and the fair SVM: three rejections, and whether the classifier was constant."""
    x, attribute, label = data
    train, test = split(attribute, label, np.random.default_rng(seed))
    # Donini et al. (2018): remove the direction in which the groups' positives differ.
    means = [x[train][(label[train] == 1) & (attribute[train] == group)].mean(axis=0) for group in (0, 1)]
    u = means[0] - means[1]
    pivot = u.argmax()
    rows = []
    for features in (x, np.delete(x - np.outer(x[:, pivot], u / u[pivot]), pivot, axis=1)):
        w, b = fit_svm(features[train], label[train])
        margin, a, y = features[test] @ w + b, attribute[test], label[test]
        decision = margin >= 0
        if decision.all() or not decision.any():
            rows.append([0, 0, 0, 1, 0])
            continue
        distance = np.abs(margin) / np.linalg.norm(w)
        pvalues = [
            paper_test(decision, distance, a, y, name).pvalue
            for name in ("equal_opportunity", "equalized_odds")
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pvalues.append(
                stats.ttest_ind(
                    *(1.0 * decision[(y == 1) & (a == g)] for g in (0, 1)), equal_var=False
                ).pvalue
            )
        rows.append([*(p < 0.05 for p in pvalues), 0, np.isnan(pvalues[:2]).any()])
    return rows


def real_data(datasets: dict[str, Dataset], splits: int) -> None:
    print(
        "\n| data | SVM | equal opportunity, ours (paper) | equalized odds | Welch | constant | not "
        "testable |"
    )
    print("|---" * 7 + "|")
    for name, data in datasets.items():
        percent = 100 * np.mean(
            Parallel(-1)(delayed(one_split)(data, seed) for seed in range(splits)), axis=0
        )
        for index, kind in enumerate(("plain", "fair")):
            cells = [f"{ours:.1f} ({theirs[index]})" for ours, theirs in zip(percent[index], REAL_DATA[name])]
            print(
                f"| {name} | {kind} | {' | '.join(cells)} | {percent[index, 3]:.1f} | "
                f"{percent[index, 4]:.1f} |",
                flush=True,
            )


def path_on_one_split(data: Dataset, penalties: np.ndarray, seed: int) -> list[tuple[float, float, float]]:
    x, attribute, label = data
    train, test = split(attribute, label, np.random.default_rng(seed))
    signed = x[train] * (2 * label[train, None] - 1)

    def loss(theta: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        margin, length = signed @ theta, np.linalg.norm(theta)
        value = np.logaddexp(0, -margin).sum() / len(theta) + penalty * length
        return value, -special.expit(-margin) @ signed / len(theta) + penalty * theta / length

    theta, points = signed.mean(axis=0), []
    for penalty in penalties:
        theta = optimize.minimize(loss, theta, (penalty,), jac=True, method="L-BFGS-B").x
        margin = x[test] @ theta
        result = paper_test(margin >= 0, np.abs(margin) / np.linalg.norm(theta), attribute[test], label[test])
        points.append((result.statistic, result.critical_value, ((margin >= 0) == label[test]).mean()))
    return points


def regularization_path(data: Dataset, output: Path, splits: int = 40) -> None:
    """The paper shows one split, so ours is given as the median and range of many."""
    penalties = np.linspace(0, 100, 40)
    paths = np.array(
        Parallel(-1)(delayed(path_on_one_split)(data, penalties, seed) for seed in range(splits))
    )
    low, median, high = np.percentile(paths, [0, 50, 100], axis=0)
    print(
        "\n| COMPAS | lambda = 0, ours: median (range) | paper | lambda = 100, ours | paper "
        "|\n|---|---|---|---|---|"
    )
    published = {"statistic": (10.21, 6.19), "critical value": (0.60, 1.04), "accuracy": (0.668, 0.644)}
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for index, (name, theirs) in enumerate(published.items()):
        ends = [
            f"{median[at, index]:.3g} ({low[at, index]:.3g} to {high[at, index]:.3g}) | {theirs[at]}"
            for at in (0, -1)
        ]
        print(f"| {name} | {' | '.join(ends)} |")
        axis, color = right if name == "accuracy" else left, ("#0072b2", "#d55e00", "#009e73")[index]
        axis.plot(penalties, median[:, index], "--" if index == 1 else "-", color=color, label=name)
        axis.fill_between(penalties, low[:, index], high[:, index], color=color, alpha=0.15, linewidth=0)
        axis.set_xlabel("lambda")
        axis.legend(frameon=False)
    figure.savefig(output / "regularization.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    parser.add_argument("--repetitions", type=int, default=2000)
    parser.add_argument("--splits", type=int, default=1000)
    options = parser.parse_args()
    datasets = load(options.folder)
    options.output.mkdir(parents=True, exist_ok=True)
    simulation(options.repetitions, options.output)
    regularization_path(datasets["COMPAS"], options.output)
    real_data(datasets, options.splits)


if __name__ == "__main__":
    main()
