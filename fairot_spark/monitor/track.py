"""One test in one segment over the runs: its alarm, and the cumulative gap that goes with it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from fairot_spark.monitor.claims import Claim
from fairot_spark.stats.lasting import Estimate, Standing
from fairot_spark.tables.rows import Record

_BEYOND_DOUBT = math.log(1e12)
_FIGURES = ("gap", "gap_low", "gap_high", "ratio", "ratio_low", "ratio_high")
NO_CUMULATIVE: Record = dict.fromkeys(
    [
        *(f"cumulative_{name}" for name in (*_FIGURES, "group", "compared_with", "from", "to")),
        "extra_variation",
    ]
)


@dataclass
class Track:
    question: str
    about: Record
    claims: list[Claim] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # each claim's place in the evidence
    scale: float = 1.0  # of its gaps, to those between the rates that stand for them
    runs: int = 0
    passed: int = 0  # of those runs, by their own verdicts
    untestable: int = 0
    barred: bool = False  # since the last pass, a run was tested and yet could not pass
    estimated: bool = False  # the groups are, in some run
    undecided: bool = False  # sampling does not explain the gap, but it is not yet shown to last
    highs: list[Record] = field(default_factory=list)  # each run that raised the evidence to a record
    proof: Record | None = None  # the runs that have best shown the alarm's gap
    cumulative: Record = field(default_factory=NO_CUMULATIVE.copy)

    def count(self, test: Record) -> None:
        """Every run is played. To leave out those that could not pass would keep only the worst days."""
        self.runs += 1
        if test["verdict"] == "pass":
            self.passed, self.barred = self.passed + 1, False
        elif test["verdict"] == "untestable":
            self.untestable += 1
            self.barred = self.barred or test["p_value"] is not None
        self.estimated = self.estimated or bool(test["estimated"])

    @property
    def can_pass(self) -> bool:
        return self.runs > 0 and not self.barred and self.untestable <= self.passed

    def alarm(self, alpha: float) -> Record | None:
        return next((high for high in self.highs if high["log_evidence"] >= -math.log(alpha)), None)

    @property
    def _peak(self) -> float:
        return self.highs[-1]["log_evidence"] if self.highs else 0

    def verdict(self, alpha: float) -> Record:
        alarm = self.alarm(alpha)
        return {
            "runs": self.runs,
            "p_value": math.exp(-self._peak) if self.runs else None,
            "verdict": "fail" if alarm else "pass" if self.can_pass else "untestable",
            "alarm_date": alarm and alarm["date"],
            "worst_group": alarm and alarm["group"],
            "compared_with": alarm and alarm["other"],
        }

    def record(self, standing: Standing, test: Record, day: str) -> float:
        """Take in where the claims stand after a run. Gives the log of the evidence."""
        evidence = standing.log_evidence[self.numbers]
        leader = int(evidence.argmax())
        strongest = float(evidence[leader])
        if strongest > self._peak:
            if self._peak > _BEYOND_DOUBT:
                self.highs[-1]["log_evidence"] = strongest
            else:
                self.highs.append({"date": day, "log_evidence": strongest, "place": leader})
                self.highs[-1] |= self.claims[leader]._asdict()
        if alarm := self.alarm(standing.alpha):
            # The gap that raised the alarm may have ended, and another pair's be the worse one now.
            shown = self.numbers.index(self.proof["about"][0]) if self.proof else alarm["place"]
            place = leader if strongest >= -math.log(standing.alpha) else shown
            estimate = self._behind_alarm(standing, self.numbers[place])
        else:
            place = self._clearest(standing)
            estimate = standing.of_all_runs(self.numbers[place])
            # The exact bets may hold an alarm back, and the interval must then reach the limit too.
            estimate = estimate._replace(margin=max(estimate.margin, estimate.excess))
        self.undecided = not alarm and bool(standing.unexplained[self.numbers].any())
        self.cumulative = self._described(estimate, self.claims[place], test)
        self.cumulative["extra_variation"] = (
            extra := standing.extra_variation(self.numbers)
        ) and extra * self.scale
        return strongest

    def _clearest(self, standing: Standing) -> int:
        """The place of the claim most clearly beyond the limit, or else of the clearest gap."""
        pooled = standing.pooled
        excess, (ahead, behind) = pooled.excess[self.numbers], pooled.rates[self.numbers].T
        error = np.maximum(pooled.error[self.numbers], pooled.sampling_error[self.numbers])
        shortfall = excess if excess.max() > 0 else ahead - behind
        return int(np.argmax(shortfall / error))

    def _behind_alarm(self, standing: Standing, number: int) -> Estimate:
        """All runs if they show the gap. If it began late or has ended, the runs that showed it best."""
        of_all, evidence = standing.of_all_runs(number), float(standing.log_evidence[number])
        about = [number, standing.alpha]
        if self.proof and self.proof["about"] != about:
            self.proof = None
        if evidence >= (self.proof["log_evidence"] if self.proof else -math.log(standing.alpha)):
            estimate = of_all if of_all.beyond_limit else standing.of_best_stretch(number)
            self.proof = {"about": about, "log_evidence": evidence, "estimate": estimate}
        if of_all.beyond_limit:
            return of_all
        # There is no proof only if alpha was changed after the gap had passed.
        return Estimate(*self.proof["estimate"]) if self.proof else of_all._replace(margin=math.inf)

    def _described(self, estimate: Estimate, claim: Claim, test: Record) -> Record:
        figures: Record = {"gap": (estimate.ahead - estimate.behind) * self.scale}
        min_ratio, bounded = test["min_ratio"], math.isfinite(estimate.margin)
        if bounded:
            interval = estimate.gap_interval(min_ratio or 1, (test["tolerance"] or 0) / self.scale)
            figures["gap_low"], figures["gap_high"] = (end * self.scale for end in interval)
        if min_ratio and estimate.ahead > 0:
            figures["ratio"] = estimate.behind / estimate.ahead
            if bounded and math.isfinite((interval := estimate.ratio_interval(min_ratio))[1]):
                figures["ratio_low"], figures["ratio_high"] = interval
        if self.estimated or not self.can_pass:
            # Such rates can understate a gap, so nothing may say how small it is.
            figures["gap_high"] = figures["ratio_low"] = None
        figures |= {
            "group": claim.group,
            "compared_with": claim.other,
            "from": str(date.fromordinal(estimate.first_day)),
            "to": str(date.fromordinal(estimate.last_day)),
        }
        return NO_CUMULATIVE | {f"cumulative_{name}": figure for name, figure in figures.items()}
