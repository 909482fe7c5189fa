"""False alarms and power of the tests with controls, beside the textbook regression on the same draws.

    python scripts/regression_study.py [--repetitions 1000] [NAME ...]

The rows stay in memory, so this runs the statistics without an engine.
"""

import argparse
import zlib

import numpy as np
import pyarrow as pa
from scipy import special

from fairot_spark.base.tasks import run, together
from fairot_spark.stats.differences import Bounds
from fairot_spark.stats.folds import Population, Selection
from fairot_spark.stats.leaves import Design
from fairot_spark.stats.regression.adjusted import Regression, adjusted
from fairot_spark.stats.regression.controls import Control
from fairot_spark.stats.regression.logit import log_odds

CONTRAST = np.array([[1.0, -1.0]])
EXACT_PARITY = Bounds(np.zeros(1), np.zeros(1))


def applicants(random, rows, minority):
    """The smaller group has lower scores and more debt."""
    group = (np.arange(rows) < (minority or rows // 5)) * 1
    controls = {
        "fico": np.clip(random.normal(715 - 40 * group, 55), 300, 850).round(),
        "dti": random.gamma(9, (35 + 3 * group) / 9),
        "ltv": np.clip(random.normal(77 + 6 * group, 12), 20, 100),
    }
    return group, controls


def cutoffs(random, rows, minority=0, harm=0):
    group, x = applicants(random, rows, minority)
    passes = (x["fico"] >= 640) & (x["dti"] <= 45) & (x["ltv"] <= 95)
    return group, x, random.random(rows) < np.where(passes, 0.93, 0.08) - harm * group


def cutoffs_by_product(random, rows, minority=0, harm=0):
    group, x = applicants(random, rows, minority)
    insured = random.random(rows) < 0.25 + 0.3 * group
    passes = np.where(insured, (x["fico"] >= 600) & (x["dti"] <= 50), (x["fico"] >= 680) & (x["ltv"] <= 85))
    x["product"] = np.where(insured, "insured", "conventional")
    return group, x, random.random(rows) < np.where(passes, 0.93, 0.08) - harm * group


def corner(random, rows, minority=0, harm=0):
    """The policy and the smaller group's share both jump where two controls are low."""
    first, second = random.normal(size=(2, rows))
    inside = (first < 0) & (second < 0)
    group = 1 * (random.random(rows) < np.where(inside, 0.6, 0.15))
    approved = random.random(rows) < np.where(inside, 0.2, 0.9) - harm * group
    return group, {"first": first, "second": second}, approved


def logit(random, rows, minority=0, harm=0):
    group, x = applicants(random, rows, minority)
    odds = 1 + (x["fico"] - 700) / 50 - (x["dti"] - 35) / 15 - (x["ltv"] - 80) / 20 - harm * group
    return group, x, random.random(rows) < special.expit(odds)


def rate_sheet(random, rows, minority=0, harm=0):
    group, x = applicants(random, rows, minority)
    score = 6 - np.digitize(x["fico"], [620, 640, 660, 680, 700, 740])
    loan = np.digitize(x["ltv"], [60, 75, 80, 90])
    return group, x, -(6 + 0.06 * score * (1 + loan) + 0.1 * loan + random.normal(harm * group, 0.15))


def straight_price(random, rows, minority=0, harm=0):
    group, x = applicants(random, rows, minority)
    return group, x, x["fico"] / 100 - x["ltv"] / 50 + random.normal(-harm * group, 1)


def skewed_pay(random, rows, minority=0, harm=0):
    group = (np.arange(rows) < (minority or rows // 5)) * 1
    tenure = random.gamma(2, 4 - group)
    return group, {"tenure": tenure}, np.exp(10 + 0.3 * np.sqrt(tenure) + random.normal(-harm * group, 1))


def skewed_alone(random, rows, minority=0, harm=0):
    group = (np.arange(rows) < (minority or rows // 5)) * 1
    return group, {}, np.exp(random.normal(-harm * group, 1))


def job_titles(random, rows, minority=0, harm=0):
    sizes = 1 / np.arange(1, 1001)
    title = random.choice(1000, rows, p=sizes / sizes.sum())
    worth, tenure = random.normal(0, 0.4, 1000)[title], random.gamma(2, 4, rows)
    group = (random.random(rows) < special.expit(-0.5 - 2 * worth - 0.05 * tenure)) * 1
    pay = np.exp(10 + worth + 0.1 * np.sqrt(tenure) + random.normal(-harm * group, 0.2))
    return group, {"title": title.astype(str), "tenure": tenure}, pay


def scenarios():
    """Each is a policy, its rows, its people in the smaller group if not a fifth, and the harm to them."""
    for policy in (cutoffs, cutoffs_by_product, corner, rate_sheet, logit, skewed_pay):
        yield from ((policy, rows, 0, 0) for rows in (500, 20_000, 300_000))
    yield from ((policy, 1000, 30, 0) for policy in (cutoffs, rate_sheet, logit, skewed_pay, skewed_alone))
    yield from ((job_titles, rows, 0, 0) for rows in (3000, 30_000))
    yield from ((logit, 500, 0, 0.7), (logit, 20_000, 0, 0.11), (logit, 1000, 30, 1.1))
    yield from (
        (straight_price, 500, 0, 0.3),
        (straight_price, 20_000, 0, 0.045),
        (straight_price, 1000, 30, 0.5),
    )


def pvalues(group, controls, outcome):
    """The flexible test's and the textbook's, and the flexible gap over its error."""
    rows, ones, is_decision = len(group), np.ones(len(group)), outcome.dtype == bool
    columns = {"group": group, "outcome": 1.0 * outcome, "stratum": 0 * group}
    columns |= dict.fromkeys(("weight", "weight2", "people"), ones)
    described = []
    for name, values in controls.items():
        is_text = values.dtype.kind == "U"
        columns[name] = pa.array(values) if is_text else values
        ends = (0, 0) if is_text else (values.min(), values.max())
        described.append(Control(name, name, "category" if is_text else "curve", ends))
    population = Population(None, Selection(np.zeros(1), 2, {}), Design(), rows, 1, (0 * group, columns))

    def measured():
        first = yield from Regression.of(population, described)
        final = yield from first.refined()
        tasks = [
            adjusted(final, final.flexible(), CONTRAST),
            *([log_odds(first, CONTRAST)] if is_decision else []),
        ]
        return (yield from together(*tasks))

    gaps, *odds = run(measured(), {})
    z = odds[0].value / odds[0].error if odds and odds[0] else gaps.textbook / gaps.textbook_error
    flexible = gaps.flexible
    return (
        flexible.pvalues(EXACT_PARITY)[0],
        2 * special.ndtr(-abs(z[0])),
        (flexible.value / flexible.error)[0],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="policies to run; default: all")
    parser.add_argument("--repetitions", type=int, default=1000, help="fewer are run of large audits")
    parser.add_argument("--most-rows", type=int, default=300_000)
    arguments = parser.parse_args()
    print("| policy | rows | smaller group | harm | audits | fairot fails, % | textbook, % | mean z |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for policy, rows, minority, harm in scenarios():
        if rows > arguments.most_rows or (arguments.names and policy.__name__ not in arguments.names):
            continue
        random = np.random.default_rng(zlib.crc32(f"{policy.__name__} {rows} {minority} {harm}".encode()))
        audits = round(arguments.repetitions * min((2000 / rows) ** 0.5, 1))
        flexible, textbook, z = np.array(
            [pvalues(*policy(random, rows, minority, harm)) for _ in range(audits)]
        ).T
        cells = [policy.__name__.replace("_", " "), f"{rows:,}", minority or "", harm or "", f"{audits:,}"]
        cells += [
            f"{100 * np.mean(flexible < 0.05):.1f}",
            f"{100 * np.mean(textbook < 0.05):.1f}",
            f"{z.mean():.2f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
