"""The estimates from probabilities, and the variance that their sizes imply, from the rows themselves."""

from dataclasses import replace

import numpy as np
import pytest
from by_hand import leaves_of, measured
from scipy import stats
from statsmodels.regression.linear_model import OLS, WLS

from fairot_spark.stats.score import score_tests


def drawn(size=240, groups=2):
    rng = np.random.default_rng(0)
    stratum = np.repeat([0, 1, 2], [size // 2, size // 3, size // 6])
    chances = rng.dirichlet(np.linspace(0.7, 0.3, groups), size)
    decision = rng.random(size) < 0.2 + 0.35 * chances[:, 0] + 0.15 * stratum
    return chances, decision, stratum, rng.lognormal(0, 0.5, size)


def implied(pairs, ratio):
    """The variance of the first pair's contrast, were its rates independent and of these sizes."""
    return ratio**2 * pairs.a.variance[0] + pairs.b.variance[0]


def moderated(rates, sizes, ratio, unit, noise, wary=False):
    """`noise`, drawn towards the binomial variance by a quarter of a standard error of a rate."""
    rates, parts = np.array(rates), np.array([ratio**2, 1]) / sizes
    binomial, doubt = np.average(rates * (1 - rates), weights=parts), np.sqrt(parts.sum()) / 4
    factor = (noise / unit + doubt) / (binomial + doubt)
    return unit * binomial * (max(factor, 1) if wary else factor)


@pytest.mark.parametrize("ratio", [1, 0.8])
@pytest.mark.parametrize("sampled", [False, True])
def test_the_weighted_gap_has_the_variance_of_its_linearization(ratio, sampled):
    chances, decision, _, weight = drawn()
    weight = weight if sampled else np.ones(len(weight))
    leaves = leaves_of(None, decision, chances=chances, weight=weight if sampled else None)
    pairs = measured(leaves, min_ratio=ratio).gaps.pairs
    loads = weight[:, None] * chances / (weight @ chances)
    rates, contrast = decision @ loads, np.array([ratio, -1])
    noise = (((loads * (decision[:, None] - rates)) @ contrast) ** 2).sum()
    unit, sizes = ((loads @ contrast) ** 2).sum(), 1 / (loads**2).sum(axis=0)
    assert [pairs.a.rate[0], pairs.b.rate[0]] == pytest.approx(rates)
    assert implied(pairs, ratio) == pytest.approx(moderated(rates, sizes, ratio, unit, noise, sampled))


@pytest.mark.parametrize("ratio", [1, 0.8])
@pytest.mark.parametrize("stratified", [False, True])
def test_the_regression_is_least_squares_with_an_intercept_for_each_stratum(ratio, stratified):
    chances, decision, stratum, weight = drawn()
    stratum = stratum * stratified
    options = {"chances": chances, "weight": weight, "stratum": stratum if stratified else None}
    pairs = measured(leaves_of(None, decision, **options), min_ratio=ratio).regression.pairs
    dummies = np.equal.outer(stratum, np.unique(stratum)) * 1.0
    slope = WLS(1.0 * decision, np.column_stack([chances[:, 0], dummies]), weight).fit().params[0]
    assert pairs.gap[0] == pytest.approx(slope)

    means = WLS(chances, dummies, weight).fit().fittedvalues
    x = chances - means + np.average(chances, axis=0, weights=weight)
    loads = weight[:, None] * x @ np.linalg.inv(x.T * weight @ x)
    squares, rates = (loads @ [ratio, -1]) ** 2, decision @ loads
    share = np.average(decision, weights=squares)
    unit, sizes = squares.sum(), 1 / (loads**2).sum(axis=0)
    assert [pairs.a.rate[0], pairs.b.rate[0]] == pytest.approx(rates)
    assert implied(pairs, ratio) == pytest.approx(
        moderated(rates, sizes, ratio, unit, unit * share * (1 - share), wary=True)
    )


def pooled_loads(chances, stratum, weight):
    """What each row's decision adds to each of two groups' rates, pooled by Mantel and Haenszel's weights."""
    mass = np.equal.outer(np.unique(stratum), stratum) @ (weight[:, None] * chances)
    share = mass.prod(axis=1) / mass.sum(axis=1)
    return weight[:, None] * chances / mass[stratum] * (share / share.sum())[stratum, None]


@pytest.mark.parametrize("ratio", [1, 0.8])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("rare", [False, True])
def test_the_pooled_gap_varies_as_shuffling_or_its_residuals_show(ratio, turned, rare):
    chances, decision, stratum, weight = drawn()
    # Rare refusals of the rows that count most make the residuals' variance the larger.
    decision = (chances[:, 1] < 0.9 if rare else decision) != turned
    leaves = leaves_of(None, decision, chances=chances, stratum=stratum, weight=weight)
    pairs = measured(leaves, min_ratio=ratio).gaps.pairs
    loads = pooled_loads(chances, stratum, weight)
    loads = loads[:, np.argsort(-(decision @ loads))]
    rates, squares = decision @ loads, (loads @ [ratio, -1]) ** 2
    mass, hits, mass2 = (np.bincount(stratum, v)[stratum] for v in (weight, weight * decision, weight**2))
    rate, kish = hits / mass, mass**2 / mass2
    noise = max(squares * kish / (kish - 1) @ v for v in (rate * (1 - rate), (decision - rate) ** 2))
    assert [pairs.a.rate[0], pairs.b.rate[0]] == pytest.approx(rates)
    # With the larger group behind, the contrast is taken over the ratio, and the doubt grows with it.
    scale = ratio if turned else 1
    expected = moderated(rates, scale**2 / (loads**2).sum(axis=0), ratio, squares.sum(), noise)
    assert implied(pairs, ratio) == pytest.approx(expected)


@pytest.mark.parametrize("groups", [2, 3])
def test_exact_parity_is_the_lagrange_multiplier_test_of_the_regression(groups):
    chances, decision, _, _ = drawn(groups=groups)
    statistic = len(decision) * OLS(1.0 * decision, chances, hasconst=True).fit().rsquared
    (score,) = score_tests([measured(leaves_of(None, decision, chances=chances)).gaps])
    assert (score.pvalue, score.df) == (pytest.approx(stats.chi2.sf(statistic, groups - 1)), groups - 1)


@pytest.mark.parametrize("ratio", [1, 0.8])
@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("by_regression", [False, True])
def test_clusters_give_the_sandwich_of_the_rows_scores(ratio, stratified, by_regression):
    chances, _, stratum, weight = drawn()
    cluster = np.arange(240) % 23 % 9
    decision = np.where(cluster % 3, chances[:, 0] > 0.5, chances[:, 0] < 0.5)
    stratum = stratum * stratified
    options = {"chances": chances, "weight": weight, "stratum": stratum if stratified else None}
    both = measured(leaves_of(None, decision, cluster=cluster, **options), min_ratio=ratio)
    pairs = (both.regression if by_regression else both.gaps).pairs
    loads = members = pooled_loads(chances, stratum, weight)
    center = decision @ loads
    if by_regression:
        means = WLS(chances, np.equal.outer(stratum, np.unique(stratum)) * 1.0, weight).fit().fittedvalues
        x = chances - means + np.average(chances, axis=0, weights=weight)
        loads = weight[:, None] * x @ np.linalg.inv(x.T * weight @ x)
        center = np.average(decision, weights=weight)
    within = np.equal.outer(np.unique(cluster), cluster)
    concentration = ((within @ members) ** 2).sum(axis=0)
    sums = within @ (loads * (decision[:, None] - center)) / np.sqrt(1 - concentration)
    assert implied(pairs, ratio) == pytest.approx(((sums @ [ratio, -1]) ** 2).sum())
    assert pairs.a.df[0] == pairs.b.df[0] == pytest.approx(1 / concentration.max() - 1)


@pytest.mark.parametrize("hits", [(6, 0), (5, 1), (22, 10)])
def test_probabilities_that_are_certain_get_the_small_sample_tail_of_known_groups(hits):
    group = np.repeat([0, 1], [40, 30])
    decision = np.append(np.arange(40) < hits[0], np.arange(30) < hits[1])
    estimated, known = leaves_of(None, decision, chances=np.eye(2)[group]), leaves_of(group, decision)
    first, second = (score_tests([measured(leaves).gaps])[0].pvalue for leaves in (estimated, known))
    assert first == pytest.approx(second)


@pytest.mark.parametrize("decision", [np.zeros(240), np.ones(240)])
def test_one_decision_for_everybody_is_no_evidence(decision):
    gaps = measured(leaves_of(None, decision, chances=drawn()[0])).gaps
    (score,) = score_tests([gaps])
    assert (score.statistic, score.pvalue) == (0, 1) and not gaps.estimates.differ(0.5)


def test_rates_differ_at_the_level_of_the_regressions_test():
    chances, decision, _, _ = drawn()
    pvalue = stats.chi2.sf(240 * np.corrcoef(chances[:, 0], decision)[0, 1] ** 2, 1)
    estimates = measured(leaves_of(None, decision, chances=chances)).gaps.estimates
    assert estimates.differ(1.001 * pvalue) and not estimates.differ(0.999 * pvalue)


@pytest.mark.parametrize("design", ["stratum", "weight", "cluster"])
def test_any_design_has_exact_parity_tested_pair_by_pair(design):
    chances, decision, stratum, weight = drawn()
    value = {"stratum": stratum, "weight": weight, "cluster": np.arange(240) // 4}[design]
    gaps = measured(leaves_of(None, decision, chances=chances, **{design: value})).gaps
    assert score_tests([gaps])[0].pvalue == gaps.pvalues().min()


def test_groups_that_the_probabilities_cannot_tell_apart_get_no_regression_size():
    chances, decision, _, _ = drawn()
    alike = np.column_stack([chances[:, 0], chances[:, 1] * 0.6, chances[:, 1] * 0.4])
    sizes = measured(leaves_of(None, decision, chances=alike)).regression.estimates.rates.size
    assert sizes[0] > 10 and (sizes[1:] > 0).all() and (sizes[1:] < 1e-3).all()


@pytest.mark.parametrize("cluster", [None, np.arange(240) % 23])
def test_each_label_is_estimated_as_if_it_were_alone(cluster):
    chances, decision, stratum, _ = drawn(groups=3)
    label = np.arange(240) % 2
    options = {"chances": chances, "stratum": stratum, "cluster": cluster, "label": label}
    both, *alone = (
        measured(leaves_of(None, decision, **options), criterion, min_ratio=0.8)
        for criterion in ("equalized_odds", "equal_opportunity", "predictive_equality")
    )
    for kind in ("gaps", "regression"):
        sizes = [
            np.sort(getattr(each, kind).pairs.b.size[getattr(each, kind).leading]) for each in (both, *alone)
        ]
        assert sizes[0] == pytest.approx(np.sort(np.concatenate(sizes[1:])))


def test_a_pooled_regression_is_sized_for_the_group_that_is_ahead():
    chances, decision, stratum, _ = drawn()
    leaves = leaves_of(None, decision, chances=chances, stratum=stratum)
    first, second = (
        measured(
            replace(leaves, vocabulary=replace(leaves.vocabulary, references={"g": reference})),
            min_ratio=0.8,
            compare="all",
        ).regression.pairs
        for reference in (0, 1)
    )
    # They differ a little, as the doubt about a variance grows with the scale of the contrast.
    assert implied(first, 0.8) == pytest.approx(implied(second, 0.8), rel=0.01)


def test_constant_probabilities_under_one_label_leave_the_other_to_be_tested():
    chances, decision, _, _ = drawn()
    label = np.arange(240) % 2
    chances[label == 0] = 0.7, 0.3
    leaves = leaves_of(None, decision, chances=chances, label=label)
    both, alone = (measured(leaves, name).gaps for name in ("equalized_odds", "equal_opportunity"))
    assert score_tests([both])[0].pvalue == pytest.approx(score_tests([alone])[0].pvalue)


@pytest.mark.parametrize("stratum", [None, np.arange(240) % 2])
@pytest.mark.parametrize(("clusters", "not_judged"), [(4, ["2", "3"]), (5, ["3"])])
def test_a_group_needs_five_clusters_and_five_expected_people(stratum, clusters, not_judged):
    chances, decision, _, _ = drawn(groups=3)
    chances = np.column_stack([0.99 * chances, np.full(240, 0.01)])
    leaves = leaves_of(
        None, decision, chances=chances, stratum=stratum, cluster=np.arange(240) // 2 % clusters
    )
    assert measured(leaves).gaps.not_judged == not_judged
