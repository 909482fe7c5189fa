"""The sequential test of one name's runs, taken one at a time in the order of their dates."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

import numpy as np

from fairot_spark.analyses.gaps.columns import BY_REGRESSION
from fairot_spark.base.errors import listed, quoted
from fairot_spark.monitor.claims import Claim, Sample, claims_of, regression_claims, scale_of
from fairot_spark.monitor.likeness import Likeness
from fairot_spark.monitor.overlap import Overlaps
from fairot_spark.monitor.track import NO_CUMULATIVE, Track
from fairot_spark.report.trend import MAY_BE_FALSE
from fairot_spark.stats.lasting import Evidence, Standing
from fairot_spark.stats.sequential import Observed
from fairot_spark.store.attempts import Attempt
from fairot_spark.store.reader import Store, history_rows, run_order
from fairot_spark.tables.rows import Record, Tables, by_test, key_of

FOLLOWED_TABLES = ("tests", "comparisons", "gaps")
_DAMAGED = "it cannot be read"
# A change to one of these makes it another test. One to the rule or the groups leaves the question as it was.
_QUESTION = ("segment", "strata", "cluster", "frequency_weight", "sampling_weight")
_RULE = ("model", "score", "threshold", "top", "favorable", "decision", "groups")


def _plain(setting: Any) -> Any:
    """The same for every release's spelling: a list of one is its item, and what is unset is absent."""
    if isinstance(setting, dict):
        return {key: plain for key, inner in setting.items() if (plain := _plain(inner)) is not None} or None
    if isinstance(setting, list):
        return _plain(setting[0]) if len(setting) == 1 else [_plain(item) for item in setting] or None
    return None if setting is False else setting


def _question(test: Record, config: Record) -> str:
    of_label = test["criterion"] != "statistical_parity" and test["outcome"] is None
    keys = _QUESTION + (("label", "positive") if of_label else ())
    limit = [
        test[key] or None for key in ("test", "criterion", "attribute", "tolerance", "min_ratio", "sided")
    ]
    limit += [test[key] for key in ("unit", "favorable", "controls")]
    return json.dumps([*limit, *(_plain(config.get(key)) for key in keys)], sort_keys=True)


@dataclass
class Series:
    tracks: dict[str, Track] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)
    overlaps: Overlaps = field(default_factory=Overlaps)
    likeness: Likeness = field(default_factory=Likeness)
    refusal: str | None = None
    claims: int = 0
    skipped: dict[str, list[str]] = field(default_factory=dict)  # run ids, by the reason
    first_date: str | None = None
    dates: int = 0
    latest: Record = field(default_factory=dict)
    rule_change: Record | None = None

    @property
    def runs(self) -> int:
        """Those that gave evidence."""
        return self.evidence.runs

    def skip(self, run_id: str, why: str) -> None:
        self.skipped.setdefault(why, []).append(run_id)

    def skip_damaged(self, run_id: str) -> None:
        if run_id not in self.skipped.get(_DAMAGED, ()):
            self.skip(run_id, _DAMAGED)

    def missed_a_readable_run(self, store: Store) -> bool:
        """A run that a passing error kept out must not stay out of a saved state."""
        return any(store.tables_of(store.runs(self.skipped.get(_DAMAGED, [])), FOLLOWED_TABLES))

    def skip_unseen(self, store: Store) -> None:
        """Note the runs that have no readable name, and so may belong here."""
        for run_id in sorted(store.nameless):
            self.skip_damaged(run_id)

    def skip_unfinished(self, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            self.skip(attempt.run_id, "it died or is still going")

    def follow(self, store: Store, runs: list[Record]) -> Iterator[Record]:
        """Take these stored runs in turn, and give their rows of the history."""
        for tables in store.tables_of(runs, FOLLOWED_TABLES):
            yield from self.add(tables)
        for run in runs:
            if run["run_id"] in store.unreadable:
                self.skip_damaged(run["run_id"])

    def add(self, tables: Tables) -> list[Record]:
        """Take the next run. Gives its rows of the history."""
        run = tables["runs"][0]
        config, rows = json.loads(run["config"]), history_rows(tables)
        tracks = [self._track(test, config) for test in rows]
        self._move_on(run, config, tracks, rows[0]["alpha"])
        self.refusal = self.refusal or self.overlaps.add(tables, config)
        if self.refusal:
            return [row | without_verdict(self.refusal) for row in rows]
        if config.get("sampling_weight") and any(row["size"] is None for row in tables["comparisons"]):
            self.skip(run["run_id"], "an earlier release kept no effective sizes for the sampling weights")
        else:
            self._play(tables, tracks)
        standing = Standing(self.evidence, np.arange(self.claims), self.latest["alpha"])
        for row, track in zip(rows, tracks):
            now = track.record(standing, row, self.latest["date"]) if track.runs else None
            verdict = track.verdict(standing.alpha)
            row |= without_verdict(None) | track.cumulative
            row |= {
                "sequential_log10_evidence": now and now / math.log(10),
                "sequential_p_value": verdict["p_value"],
                "sequential_verdict": verdict["verdict"],
            }
        return rows

    def _track(self, test: Record, config: Record) -> Track:
        question = _question(test, config)
        about = {key: test[key] for key in ("test", "criterion", "segment", "tolerance", "min_ratio", "unit")}
        return self.tracks.setdefault(json.dumps([question, test["segment"]]), Track(question, about))

    def _move_on(self, run: Record, config: Record, tracks: list[Track], alpha: float) -> None:
        day, rule = run_order(run)[0], {key: _plain(config.get(key)) for key in _RULE}
        if changed := [key for key, old in self.latest.get("rule", rule).items() if rule.get(key) != old]:
            self.rule_change = {"date": day, "keys": changed}
        self.first_date = self.first_date or day
        self.dates += day != self.latest.get("date")
        questions = sorted({track.question for track in tracks})
        self.latest = {"date": day, "alpha": alpha, "rule": rule, "questions": questions}
        self.latest["overall_failed"] = run["overall_failed"]
        self.latest["cluster"] = config.get("cluster")
        proxy = "probabilities" in json.dumps(rule["groups"])
        regressed = any(track.about["unit"] for track in tracks)
        self.latest["plain_counts"] = not (
            proxy or regressed or any(map(config.get, ("strata", "sampling_weight", "cluster")))
        )

    def _numbered(self, track: Track, claims: list[Claim]) -> list[int]:
        numbers = dict(zip(track.claims, track.numbers))
        for claim in claims:
            if claim not in numbers:
                numbers[claim] = self.claims
                self.claims += 1
        track.claims, track.numbers = list(numbers), list(numbers.values())
        return [numbers[claim] for claim in claims]

    def _play(self, tables: Tables, tracks: list[Track]) -> None:
        """The run's deposit is shared evenly among its tests, and a test's among its claims."""
        comparisons, gaps = (by_test(list(tables[name])) for name in ("comparisons", "gaps"))
        numbers, terms = [], []
        samples: list[tuple[Sample, ...]] = []
        for test, track in zip(tables["tests"], tracks):
            if test["uneven_labels"]:
                track.barred = True
                continue  # its rates are biased, and more runs would only make that surer
            if test["method"] == BY_REGRESSION and test["p_value"] is not None:
                track.scale = track.scale if track.runs else scale_of(test, gaps[key_of(test)])
                claims = regression_claims(test, gaps[key_of(test)], track.scale)
            else:
                claims = claims_of(test, comparisons[key_of(test)], track.claims)
            if claims:
                track.count(test)
                numbers += self._numbered(track, list(claims))
                samples += claims.values()
                limit = test["min_ratio"] or 1, (test["tolerance"] or 0) / track.scale
                terms += [(1 / len(claims), *limit)] * len(claims)
        if not numbers:
            uneven = any(test["uneven_labels"] for test in tables["tests"])
            why = "its labels depend on the decision" if uneven else "no two groups were compared"
            self.skip(tables["runs"][0]["run_id"], why)
            return
        measured, (shares, ratio, tolerance) = np.array(samples, np.float64), np.array(terms).T
        run = Observed(measured[:, :, 0], measured[:, :, 1], ratio, tolerance)
        day = date.fromisoformat(self.latest["date"]).toordinal()
        self.evidence.add(np.array(numbers), shares / shares.sum(), run, day)
        self.likeness.add(numbers, run)

    def _tracks(self, current: bool) -> list[Track]:
        questions = set(self.latest["questions"])
        return [track for track in self.tracks.values() if (track.question in questions) == current]

    def _standings(self, current: bool) -> list[Record]:
        alpha = self.latest["alpha"]
        return [track.about | track.verdict(alpha) | track.cumulative for track in self._tracks(current)]

    def verdicts(self) -> list[Record]:
        """For the tests of the latest run, in every segment that they ever had."""
        return self._standings(current=True)

    def _alarm_may_rest_on_shared_rows(self) -> bool:
        alarms = [test["alarm_date"] for test in self.verdicts() if test["alarm_date"]]
        if not alarms or self.runs == 1 or (self.dates == self.runs and max(alarms) == self.first_date):
            return False  # one run raised it alone
        if self.overlaps.unconfirmed:
            return not self.likeness.rules_out_a_window()
        return self.likeness.leans_alike(self.latest["plain_counts"])

    def doubts(self) -> Iterator[str]:
        """What could make the verdicts wrong."""
        for why, run_ids in self.skipped.items():
            yield f"Left out, since {why}: run {listed(run_ids, 4)}."
        if self.latest.get("overall_failed"):
            yield "Pooled across its segments, the last run failed. This test follows each segment alone."
        if undecided := [track.about["test"] for track in self._tracks(current=True) if track.undecided]:
            yield (
                f"Sampling does not explain the gap in {listed(dict.fromkeys(undecided), 4)}, but it takes "
                "more runs to tell whether it lasts."
            )
        if failed := [test["test"] for test in self._standings(current=False) if test["verdict"] == "fail"]:
            yield (
                f"An alarm of {listed(dict.fromkeys(failed), 4)} no longer counts: the test was removed, or "
                "redefined and started afresh."
            )
        if self.likeness.suspect(self.latest["plain_counts"]):
            yield (
                "The gaps move much less from run to run than separate samples would. If the runs share rows "
                f"or people, an alarm {MAY_BE_FALSE}."
            )
        elif self._alarm_may_rest_on_shared_rows():
            yield (
                "fairot cannot confirm that each run holds new rows. If they share rows or people, as with a "
                f"rolling window, the alarm {MAY_BE_FALSE}."
            )
        if self.latest["cluster"] and any(test["verdict"] == "fail" for test in self.verdicts()):
            yield (
                f"Runs are taken to be independent. If one {quoted(self.latest['cluster'])} appears in "
                f"several, the alarm {MAY_BE_FALSE}."
            )

    def notes(self) -> Iterator[str]:
        if "probabilities" in json.dumps(self.latest["rule"]["groups"]):
            yield (
                "Some groups are estimated from probabilities. The sequential test follows their weighted "
                "rates, which can understate a gap: read each run's regression estimate too."
            )
        if untestable := [track.about["test"] for track in self._tracks(current=True) if track.untestable]:
            yield (
                f"Some runs of {listed(dict.fromkeys(untestable), 4)} were untestable on their own. They "
                "count toward an alarm, but a pass cannot rest on them. Their reports say why."
            )
        former = self._standings(current=False)
        if retired := [test["test"] for test in former if test["runs"] and test["verdict"] != "fail"]:
            yield f"Removed, or redefined and started afresh: {listed(dict.fromkeys(retired), 4)}."
        if change := self.rule_change:
            yield (
                f"The config changed on {change['date']} ({', '.join(change['keys'])}). Earlier runs still "
                f"count; --since {change['date']} judges the later ones alone."
            )
        if self.overlaps.rereads or self.overlaps.undated:
            why = "have no --as-of" if self.overlaps.undated else "name the same input and filter"
            yield f"Some runs {why}. Each is taken to hold only new rows."
        days = (date.fromisoformat(self.latest["date"]) - date.fromisoformat(self.first_date or "")).days + 1
        if days / 2 < self.dates < days:
            yield f"No run describes {days - self.dates:,} of the {days:,} days."

    def summary(self) -> Record:
        return {
            "runs": self.runs,
            "first_date": self.first_date,
            "last_date": self.latest["date"],
            "alpha": self.latest["alpha"],
            "warnings": list(self.doubts()),
            "notes": list(self.notes()),
        }

    def refusal_text(self) -> str:
        return (
            f"{self.refusal} The sequential test needs new rows in each run. Give the odd run another --name "
            "(with its --run-id and --replace), or start after it with --since."
        )

    def state(self) -> Record:
        """As plain values, for JSON."""
        return asdict(self) | {"evidence": self.evidence.state()}

    @staticmethod
    def restored(state: Record) -> Series:
        tracks = {
            key: Track(**track | {"claims": [Claim(*claim) for claim in track["claims"]]})
            for key, track in state["tracks"].items()
        }
        parts: Record = {
            "tracks": tracks,
            "evidence": Evidence.restored(state["evidence"]),
            "overlaps": Overlaps(**state["overlaps"]),
            "likeness": Likeness(**state["likeness"]),
        }
        return Series(**state | parts)


def without_verdict(why: str | None) -> Record:
    columns = ("sequential_log10_evidence", "sequential_p_value", "sequential_verdict")
    return dict.fromkeys(columns) | NO_CUMULATIVE | {"sequential_note": why}
