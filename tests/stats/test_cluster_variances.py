"""Known groups in clusters: variances and tails from the clusters' own means."""

import numpy as np
import pytest
from by_hand import leaves_of, measured
from scipy import stats

from fairot_spark.stats.score import score_tests

SIZE = 100


def clustered(hits, shared=False, **limit):
    """From groups by clusters of SIZE rows each."""
    hits = np.array(hits)
    group, cluster, side = np.indices((*hits.shape, 2)).reshape(3, -1)
    rows = np.stack([SIZE - hits, hits], axis=-1).ravel()
    cluster = cluster if shared else cluster + group * hits.shape[1]
    kept = rows > 0
    return measured(leaves_of(group[kept], side[kept], rows[kept], cluster=cluster[kept]), **limit).gaps


def design_effects(hits):
    means = np.array(hits) / SIZE
    rate = means.mean(axis=1)
    return means.var(axis=1, ddof=1) * SIZE / (rate * (1 - rate))


def test_a_group_counts_as_at_least_as_clustered_as_all_together():
    hits = [[80, 40, 70, 50, 60], [35, 45, 40, 30, 50], [2, 0, 1, 0, 0]]
    effects = design_effects(hits)
    # The last group has too few hits to have the say of its four degrees of freedom.
    common = np.average(np.maximum(effects, 1), weights=[4, 4, 3 * (1 - 3 / 500)])
    rates = clustered(hits).estimates.rates
    assert rates.size == pytest.approx(5 * SIZE / np.maximum(effects, common))
    assert rates.df == pytest.approx([4, 4, 4])


def test_clusters_that_agree_too_well_give_no_more_than_independent_rows():
    pairs = clustered([[60, 60, 61, 59], [40, 40, 41, 39]]).pairs
    assert [*pairs.a.size, *pairs.b.size] == pytest.approx([400, 400])


@pytest.mark.parametrize("ratio", [1, 0.8])
@pytest.mark.parametrize("shared", [False, True])
def test_a_contrast_varies_as_the_clusters_means_do(ratio, shared):
    hits = np.array([[80, 40, 70, 50, 60], [50, 20, 60, 30, 40]])
    pairs, (a, b) = clustered(hits, shared, min_ratio=ratio).pairs, hits / SIZE
    variance = np.var(ratio * a - b, ddof=1) if shared else ratio**2 * a.var(ddof=1) + b.var(ddof=1)
    assert ratio**2 * pairs.a.variance + pairs.b.variance == pytest.approx([variance / 5])
    assert pairs.a.df == pytest.approx([4 if shared else 8])


def test_shared_clusters_with_one_gap_keep_a_hundredth_of_the_variance():
    gaps = clustered([[80, 40, 70, 50, 60], [79, 39, 69, 49, 59]], shared=True)
    assert gaps.pairs.a.size == pytest.approx(100 * gaps.estimates.rates.size[:1])
    z = 0.01 / np.sqrt(0.595 * 0.405 * (1 / gaps.pairs.a.size + 1 / gaps.pairs.b.size))
    assert score_tests([gaps])[0].pvalue == pytest.approx(2 * stats.t.sf(z[0], 4), rel=1e-4)


def test_three_groups_in_shared_clusters_get_rao_and_scotts_correction():
    """The groups' rates are equally far from a half, so their design effects are equal too."""
    hits = np.array([[80, 40, 70, 50, 60], [50, 20, 60, 30, 40], [70, 50, 80, 60, 40]])
    means = hits / SIZE
    rate, size = means.mean(axis=1), 5 * SIZE / design_effects(hits)[0]
    terms = size * (rate - rate.mean()) ** 2 / (rate.mean() * (1 - rate.mean()))
    centered = means - means.mean(axis=0)
    covariance = np.cov(centered) / means[0].var(ddof=1)
    t = np.sqrt(terms / np.diag(covariance))
    statistic = terms @ (stats.norm.isf(stats.t.sf(t, 4)) / t) ** 2
    roots = np.linalg.eigvalsh(covariance)
    scale = (roots**2).sum() / roots.sum()
    expected = stats.chi2.sf(statistic / scale, roots.sum() / scale)
    assert score_tests([clustered(hits, shared=True)])[0].pvalue == pytest.approx(expected)


@pytest.mark.parametrize("hits", [[[60, 40], [45, 55]], [[0, 0], [0, 0]], [[100, 100], [100, 100]]])
def test_equal_rates_are_no_evidence(hits):
    assert score_tests([clustered(hits)])[0].pvalue == 1


def test_one_cluster_a_group_gives_no_test_and_two_do():
    assert np.isnan(score_tests([clustered([[60], [40]])])[0].pvalue)
    assert 0 < score_tests([clustered([[80, 40], [60, 20]])])[0].pvalue < 1


def test_a_group_with_no_hits_counts_as_clustered_as_the_others():
    hits = [[80, 40, 70, 50, 60], [0, 0, 0, 0, 0]]
    gaps = clustered(hits, shared=True)
    assert gaps.estimates.rates.size == pytest.approx(np.full(2, 5 * SIZE / design_effects(hits[:1])[0]))
    assert gaps.estimates.covariance.toarray() == pytest.approx(np.eye(2))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("turned", [False, True])
def test_only_separate_clusters_take_the_caution_for_the_less_clustered_group(shared, turned):
    hits = np.array([[80, 40, 70, 50, 60], [35, 45, 40, 30, 50]])
    (a, b), effects = hits / SIZE, design_effects(hits)
    variance = np.var(a - b, ddof=1) if shared else a.var(ddof=1) + effects.mean() * 0.24 / SIZE
    pairs = clustered(SIZE - hits if turned else hits, shared).pairs
    assert pairs.a.variance + pairs.b.variance == pytest.approx([variance / 5])


def test_groups_with_unequal_numbers_of_clusters_get_welchs_degrees_of_freedom():
    hits = [80, 40, 70, 50, 60, 30, 60], [20, 60, 10], [70, 20, 40, 50]
    group = np.repeat(np.arange(3), [7, 3, 4])
    rows = np.column_stack([SIZE - np.concatenate(hits), np.concatenate(hits)]).ravel()
    gaps = measured(leaves_of(group.repeat(2), np.arange(28) % 2, rows, cluster=np.arange(28) // 2)).gaps
    rates = gaps.estimates.rates
    center, unit, own = np.average(rates.rate, weights=rates.size), 1 / rates.size, np.array([6, 3, 2])
    other = np.array([np.argsort(unit)[int(index == unit.argmin())] for index in range(3)])
    df = (unit + unit[other]) ** 2 / (unit**2 / own + unit[other] ** 2 / own[other])
    kept = 1 - rates.size / rates.size.sum()
    t = np.abs(rates.rate - center) / np.sqrt(center * (1 - center) * unit * kept)
    expected = stats.chi2.sf(kept @ stats.norm.isf(stats.t.sf(t, df)) ** 2, 2)
    # The effective sizes are small, so the tail is not quite the chi-square's.
    assert score_tests([gaps])[0].pvalue == pytest.approx(expected, rel=0.005)


def test_two_labels_in_separate_clusters_add_their_statistics():
    hits = np.array(
        [[[80, 40, 70, 50, 60], [50, 20, 60, 30, 40]], [[70, 30, 60, 40, 50], [50, 30, 70, 60, 40]]]
    )
    label, group, _, side = np.indices((*hits.shape, 2)).reshape(4, -1)
    rows = np.stack([SIZE - hits, hits], axis=-1).ravel()
    gaps = measured(
        leaves_of(group, side, rows, label=label, cluster=np.arange(40) // 2), "equalized_odds"
    ).gaps
    t = 0.2 / np.sqrt(2 * 0.25 * design_effects(hits[0])[0] / (5 * SIZE))
    # The second label has no gap, and adds only its degree of freedom.
    expected = stats.chi2.sf(stats.norm.isf(stats.t.sf(t, 8)) ** 2, 2)
    assert score_tests([gaps])[0].pvalue == pytest.approx(expected)


@pytest.mark.parametrize("ratio", [1, 0.8])
def test_a_pooled_gap_has_the_sandwich_of_its_rows_raised_for_what_residuals_lose(ratio):
    """Clusters span the strata, and the two groups share some of them."""
    rng = np.random.default_rng(0)
    group, stratum = (rng.random((2, 1500)) < [[0.35], [0.3]]) * 1
    cluster = np.where(group, rng.integers(5, 11, 1500), rng.integers(0, 9, 1500))
    decision = rng.random(1500) < 0.2 + 0.25 * (cluster % 3) - 0.15 * group + 0.1 * stratum
    pairs, plain = (
        measured(leaves_of(group, decision, stratum=stratum, cluster=own), min_ratio=ratio).gaps.pairs
        for own in (cluster, None)
    )
    counts, hits = np.zeros((2, 2, 2, 11))  # strata by groups by clusters
    np.add.at(counts, (stratum, group, cluster), 1)
    np.add.at(hits, (stratum, group, cluster), decision)
    size = counts.sum(axis=2)
    weight = size.prod(axis=1) / size.sum(axis=1)
    weight, share = weight / weight.sum(), counts / size[..., None]
    gap = weight @ (hits.sum(axis=2) / size) @ [1, -1]
    fitted = (hits.sum(axis=(1, 2))[:, None] + gap * size[:, ::-1] * [1, -1]) / size.sum(axis=1)[:, None]
    sums = np.einsum("s,g,sgc->c", weight, [ratio, -1], (hits - fitted[..., None] * counts) / size[..., None])

    def overlap(a, b):
        return (a * b).sum(axis=-1) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)

    concentration = ((counts.sum(axis=1) / size.sum(axis=1)[:, None]) ** 2).sum(axis=1)
    lost = (1 - overlap(share[:, 0], share[:, 1])) * concentration
    kept = 1 - np.average(lost, weights=weight**2 * (share**2).sum(axis=(1, 2)))
    sides = np.tensordot(weight, share, 1)
    h2, independent = (sides**2).sum(axis=1), (ratio**2 * plain.a.variance + plain.b.variance)[0]
    effect = sums @ sums / kept / (1 - h2.max()) / independent
    effect = 1 + (effect - 1) / kept**0.5  # each cluster is in both strata
    assert plain.a.size[0] / pairs.a.size[0] == pytest.approx(effect)
    units, own, shared = 1 / np.array([plain.a.size[0], plain.b.size[0]]), 1 / h2 - 1, overlap(*sides)
    welch = units.sum() ** 2 / (units**2 / own).sum()
    assert pairs.a.df[0] == pytest.approx(kept * ((1 - shared) * welch + shared * own.min()))
