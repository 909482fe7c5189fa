"""What a test claims: a criterion, the attributes that it covers, and how much of a gap is allowed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fairot_spark.base.errors import InputError, quoted, suggestion

# The labels within which each criterion compares rates; None is all rows.
CRITERIA: dict[str, tuple[int | None, ...]] = {
    "statistical_parity": (None,),
    "equal_opportunity": (1,),
    "predictive_equality": (0,),
    "equalized_odds": (1, 0),
}
OF_SCORES = ("calibration", "auc")  # these need no threshold
OF_LABELS = ("predictive_parity", *OF_SCORES)  # these compare labels, and have no projection
EVERY_CRITERION = (*CRITERIA, *OF_LABELS)
_LIKE_PREDICTIVE_PARITY = ("predictive_rate", "predictive_value", "precision", "sufficiency")
_SECOND_NAMES = {"demographic_parity": "statistical_parity"}
_IN_OWN_UNITS = ("amount", "calibration")
METHODS = ("auto", "limit", "score", "paper")


def first_name(criterion: Any) -> Any:
    return _SECOND_NAMES.get(criterion, criterion) if isinstance(criterion, str) else criterion


@dataclass(frozen=True)
class Criterion:
    """The paper's general criterion (Definition 1): E[C(X) phi(U, E[U])] = 0.

    `u(group, label)` gives the vector U. The group is its name as text, or a tuple of names in a joint
    test; the label is 1, 0, or None if the audit has none. `phi(u, z)` gives one value per constraint.
    `jacobian(u, z)` is phi's derivative in z, constraints by components; without it, central
    differences are used. All three run on the driver, once per cell.
    """

    name: str
    u: Callable[[Any, int | None], Any]
    phi: Callable[[Any, Any], Any]
    jacobian: Callable[[Any, Any], Any] | None = None


@dataclass(frozen=True)
class Hypothesis:
    criterion: str | Criterion
    attributes: tuple[str, ...]
    joint: bool = False  # otherwise several attributes are crossed
    tolerance: float | None = None
    sided: str = "two"
    min_ratio: float | None = None
    name: str | None = None
    compare: str | None = None  # None: all pairs for a one-sided limit with no named reference
    outcome: str | None = None  # the column of an amount, of levels or of a stage
    controlled: bool = False  # groups are compared among people who are alike in the controls

    def __post_init__(self) -> None:
        if not (isinstance(self.criterion, Criterion) or self.outcome or self.criterion in EVERY_CRITERION):
            way_out = suggestion(str(self.criterion), EVERY_CRITERION)
            if str(self.criterion).startswith(_LIKE_PREDICTIVE_PARITY):
                way_out = "For precision use predictive_parity, and at the same score use calibration."
            raise InputError(f"There is no criterion {quoted(self.criterion)}. {way_out}")
        if self.sided not in ("one", "two"):
            raise InputError(f"sided is {quoted(self.sided)}. It must be 'one' or 'two'.")
        if self.compare not in (None, "reference", "all"):
            raise InputError(f"compare is {quoted(self.compare)}. It must be 'reference' or 'all'.")
        if self.compare is not None and isinstance(self.criterion, Criterion):
            raise InputError("compare does not apply to your own criterion. Its phi says who is compared.")
        if self.criterion in _IN_OWN_UNITS:
            if (self.tolerance or 0) < 0:
                raise InputError(f"tolerance is {self.tolerance:g}. It must be at least 0.")
        elif self.tolerance is not None and not 0 <= self.tolerance < 1:
            raise InputError(
                f"tolerance is {self.tolerance:g}. It must be at least 0 and under 1: 0.05 allows 5 points."
            )
        if self.min_ratio is None:
            return
        if not 0 < self.min_ratio <= 1:
            raise InputError(
                f"min_ratio is {self.min_ratio:g}. It must be above 0 and at most 1: 0.8 is four fifths."
            )
        if self.tolerance is not None:
            raise InputError(
                "A test has a tolerance or a min_ratio, not both. To run both, list two entries under tests."
            )
        if isinstance(self.criterion, Criterion):
            raise InputError("min_ratio does not apply to your own criterion. Write the ratio into its phi.")
        if self.criterion in OF_SCORES:
            raise InputError(
                f"min_ratio bounds a ratio of rates, and {self.criterion} has none. Give it a tolerance: "
                "under tests, each entry can have a limit of its own."
            )

    @property
    def criterion_name(self) -> str:
        return self.criterion.name if isinstance(self.criterion, Criterion) else self.criterion

    @property
    def needs_label(self) -> bool:
        return self.criterion in EVERY_CRITERION and self.criterion != "statistical_parity"

    @property
    def labels(self) -> tuple[int | None, ...]:
        return CRITERIA.get(self.criterion_name, (None,))

    @property
    def of_decisions(self) -> bool:
        """Whether it compares rates of the audited decision, as the paper does."""
        return isinstance(self.criterion, Criterion) or self.criterion in CRITERIA

    @property
    def attribute(self) -> str:
        return (" + " if self.joint else " & ").join(self.attributes)

    @property
    def title(self) -> str:
        if self.name:
            return self.name
        named = self.outcome is not None and self.criterion != "all_stages"
        title = f"{self.criterion_name} {self.outcome}" if named else self.criterion_name
        title += f": {self.attribute}" + (", with controls" if self.controlled else "")
        if self.min_ratio is not None:
            return f"{title}, ratio {self.min_ratio:g}"
        title += f", tolerance {self.tolerance:g}" if self.tolerance else ""
        return title + (", one-sided" if self.sided == "one" else "")

    @property
    def ratio(self) -> float:
        return self.min_ratio or 1.0

    @property
    def bounds(self) -> tuple[float, float]:
        """The null holds where ratio * reference rate - group rate lies between these."""
        upper = self.tolerance or 0.0
        # Between all pairs, a two-sided tolerance is a one-sided one in each order.
        one_sided = self.one_sided or (self.compare == "all" and upper > 0)
        return (float("-inf") if one_sided else -upper), upper

    @property
    def one_sided(self) -> bool:
        return self.sided == "one" or self.min_ratio is not None

    def all_pairs(self, reference_named: bool) -> bool:
        """Whether the limit holds between every two groups. Exact parity with a reference implies it."""
        if self.compare is None:
            return self.one_sided and not reference_named
        return self.compare == "all" and not self.exact_parity

    @property
    def exact_parity(self) -> bool:
        return self.bounds == (0, 0)
