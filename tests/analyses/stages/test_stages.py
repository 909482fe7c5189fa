import pytest
from borrowers import PROXY, borrowers, by_group, shortfalls
from helpers import rows_of

from fairot_spark import InputError, audit

KEYS = {"groups": "race=a", "stages": ["screen", "offer"]}


def funnel(**groups):
    """Each group has so many who stop at the screen, stop at the offer, and get it."""
    fates = (("no", None), ("yes", "no"), ("yes", "yes"))
    entries = [(n, race, *fate) for race, counts in groups.items() for n, fate in zip(counts, fates)]
    return rows_of(*entries, columns="race screen offer")


@pytest.mark.spark_too
def test_gaps_that_cancel_fail_at_their_stages(engine):
    result = audit(funnel(a=(300, 150, 150), b=(150, 300, 150)), KEYS)
    assert list(result.stages.rate) == pytest.approx([1 / 2, 3 / 4, 1 / 2, 1 / 3])
    assert list(result.stages.rate_from_start) == pytest.approx([1 / 2, 3 / 4, 1 / 4, 1 / 4])
    assert list(result.tests.verdict) == ["fail", "fail", "pass"]
    assert list(result.gaps.gap) == pytest.approx([-1 / 4, 1 / 6, 0])
    assert not result.warnings and result.runs.scans[0] == 1


def test_gaps_within_the_limit_can_add_up_to_one_beyond_it():
    result = audit(funnel(a=(0, 0, 10_000), b=(1500, 1275, 7225)), KEYS | {"min_ratio": 0.8})
    assert list(result.tests.verdict) == ["pass", "pass", "fail"]


@pytest.mark.parametrize(
    "design",
    [{}, {"strata": "product", "sampling_weight": "survey"}, {"cluster": "branch"}, {"groups": [PROXY]}],
)
def test_a_stage_is_a_decision_among_those_who_reached_it(design):
    frame, keys = borrowers(), {"groups": "race=a", "correction": "none", "method": "score"} | design
    stage = audit(frame, keys | {"stages": ["funded", "approved"]}).tests.iloc[1]
    decision = audit(frame[frame.funded == 1], keys | {"decision": "approved"}).tests.iloc[0]
    assert [stage.n, stage.gap, stage.p_value] == pytest.approx([decision.n, decision.gap, decision.p_value])


def test_a_stage_takes_controls():
    frame = borrowers()
    gaps = audit(frame, KEYS | {"stages": ["funded", "approved"], "controls": "fico=linear"}).gaps
    gap, _ = shortfalls("approved ~ race + fico", frame[frame.funded == 1])
    assert list(by_group(gaps[gaps.test.str.startswith("stage approved")]).gap) == pytest.approx(gap)


def test_blanks_that_may_mean_no_are_refused_until_they_are_explained():
    frame = funnel(a=(50, 20, 80), b=(50, 60, 40)).replace({"offer": {"no": None}})
    with pytest.raises(InputError, match="80 have no result and 0 did not pass"):
        audit(frame, KEYS)
    assert audit(frame, KEYS | {"blank_decision": "unfavorable"}).tests.verdict[1] == "fail"


def test_stages_in_the_wrong_order_are_noticed():
    frame = funnel(a=(50, 20, 80), b=(50, 60, 40)).fillna("no")
    assert (
        "80 rows passed 'screen' without" in audit(frame, KEYS | {"stages": ["offer", "screen"]}).warnings[0]
    )


def test_uneven_blanks_at_a_later_stage_do_not_fail_the_whole_funnel():
    frame = funnel(a=(3000, 1500, 1500), b=(3000, 1500, 1500))
    frame.loc[(frame.race == "b") & (frame.index % 3 == 0), "offer"] = None
    assert list(audit(frame, KEYS).tests.verdict) == ["pass", "pass", "untestable"]


def test_a_stage_that_nobody_reached_is_not_tested():
    frame = funnel(a=(30, 30, 0), b=(30, 30, 0)).assign(hired="no")
    result = audit(frame, KEYS | {"stages": ["screen", "offer=yes", "hired=yes"]})
    assert result.tests.verdict[2] == "untestable"
