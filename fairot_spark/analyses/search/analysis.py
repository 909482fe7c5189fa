"""The table `search`, and the chosen models: their rows among the challengers, and their files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from fairot_spark.analyses.causes.factors import Factor, Survey, columns_named, survey, with_features
from fairot_spark.analyses.causes.holding import Trials, holds_of
from fairot_spark.analyses.challengers.analysis import Contested, challenger_output
from fairot_spark.analyses.gaps.subjects import Subject, subjects_of
from fairot_spark.analyses.keys import Config
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.search.columns import CHOSEN, SEARCH
from fairot_spark.analyses.search.files import change_in_words, held_file
from fairot_spark.analyses.search.greedy import Candidate, Caps, Greedy
from fairot_spark.analyses.search.halves import Halves
from fairot_spark.analyses.search.judging import judged
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.rows.model_columns import value_columns
from fairot_spark.auditing.rows.ranges import range_sums
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every, together
from fairot_spark.base.text import fold
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.models.base import Model
from fairot_spark.models.files import model_text
from fairot_spark.tables.rows import Record

_USUAL_AUC_LOSS = 0.02
_TELLS = 0.8  # of the variation in who is in a group


class Search(Analysis):
    def __init__(
        self, config: Config, model: Model, file: Mapping[str, Any], parity: Parity, folder: str
    ) -> None:
        """`folder` is where the model files go, within the audit folder."""
        self._config, self._parity = config, parity
        self._model, self._file, self._folder = model, file, folder
        if not model.has_score:
            raise InputError(
                "--search sets a new threshold, and this model gives decisions but no score. Compare "
                "models of your own with --challenger."
            )
        self._protected = _protected_columns(model, config)
        auc_loss, rise = config.max_auc_loss, config.max_bad_rate_rise
        self._caps = Caps(
            _USUAL_AUC_LOSS if auc_loss is None else auc_loss, math.inf if rise is None else rise
        )

    def before_scan(self, rows: Rows) -> Rows:
        return replace(rows, keeps_features=True, keeps_score=True, sums=rows.sums | range_sums(KEPT_SCORE))

    def run(self, audit: Audit) -> Task[Output]:
        config, model = self._config, self._model
        halves = Halves(value_columns(model), "cluster" if config.cluster else "id" if config.id else None)
        subjects = self._subjects(audit)
        populations = [
            with_features(each.population(label=each.leaves.label, side=each.leaves.side), audit)
            for each in subjects
        ]
        choosing = [each.reading(*filter(None, [halves.unit])).then(halves.choosing) for each in populations]
        surveyed, by_group, trials = yield from together(
            survey(with_features(subjects[0].everybody(), audit), model, config.feature_groups),
            every(survey(population, model, {}) for population in populations),
            every(Trials.of(population, model) for population in choosing),
        )
        if None in trials:
            return Output(
                warnings=[Notice("search_not_run", "There are too few distinct rows for a search.")]
            )
        greedy = Greedy(surveyed, trials, *self._free_and_forced(surveyed, by_group), self._caps)
        tried = yield from greedy.search()
        chosen = {f"search-{each.round}": each for each in tried if each.outcome == CHOSEN}
        holds = {name: holds_of(surveyed, each.shares) for name, each in chosen.items()}
        contests = (yield from judged(audit, self._parity, halves, holds)) if chosen else []

        kept, files = [], {}
        for (name, candidate), contest in zip(chosen.items(), contests):
            summary = contest.summary
            if broken := self._caps.broken(-summary["auc_change"], summary["bad_rate_change"]):
                candidate.outcome = f"{broken} on all rows"
                continue
            change, path = change_in_words(model, holds[name]), f"{self._folder}/{name}.json"
            file = held_file(self._file, model, holds[name], summary["threshold"], change)
            files[path] = model_text(file)
            kept.append(_as_written(contest, file, {"model_file": config.output and path, "change": change}))
        output = challenger_output(kept, audit)
        attribute = subjects[greedy.helped].hypothesis.attribute
        output.tables["search"] = SEARCH.of_records(
            self._row(each, tried[0], greedy, attribute) for each in tried
        )
        return replace(output, files=files)

    def _subjects(self, audit: Audit) -> list[Subject]:
        """One for each attribute, of all segments together."""
        tested = (test.hypothesis.attributes for test in self._parity.tests if not test.hypothesis.joint)
        alone = ((name,) for name in [*self._config.attributes, *self._config.proxies])
        hypotheses = (
            Hypothesis("statistical_parity", names) for names in dict.fromkeys(chain(tested, alone))
        )
        return [list(subjects_of(audit, hypothesis))[-1] for hypothesis in hypotheses]

    def _free_and_forced(self, surveyed: Survey, by_group: list[Survey]) -> tuple[list[Factor], list[Factor]]:
        telling = _columns_that_tell(self._model, self._config, by_group)
        if both := self._protected & telling:
            raise InputError(
                f"The feature {quoted(self._model.sources[min(both)])} tells the group, so no candidate may "
                "use it. Do not --protect it."
            )

        def has_any(factor: Factor, columns: set[int]) -> bool:
            return any(column in columns for feature in factor.features for column in feature.columns)

        forced = [factor for factor in surveyed.factors if has_any(factor, telling)]
        free = [
            each for each in surveyed.factors if each not in forced and not has_any(each, self._protected)
        ]
        return free, forced

    def _row(self, candidate: Candidate, audited: Candidate, greedy: Greedy, attribute: str) -> Record:
        trial = candidate.trials[greedy.helped]
        return {
            "round": candidate.round,
            "change": change_in_words(self._model, holds_of(greedy.survey, candidate.shares)),
            "attribute": attribute,
            "impact_ratio": candidate.ratios[greedy.helped],
            "other_impact_ratio_change": greedy.setback(candidate, audited),
            "auc": trial.auc,
            "bad_rate": trial.bad_rate,
            "swapped": trial.swapped if candidate.round else 0,
            "outcome": candidate.outcome,
            "challenger": f"search-{candidate.round}" if candidate.outcome == CHOSEN else None,
        }


def _protected_columns(model: Model, config: Config) -> set[int]:
    """A name is a feature, a group of features, or the start of a category's dummies."""
    names = []
    for name in config.protect:
        is_feature = fold(name) in map(fold, model.sources)
        dummies = [each for each in model.sources if each.startswith(tuple(name + mark for mark in "_=."))]
        names += config.feature_groups.get(name) or ([name] if is_feature or not dummies else dummies)
    return set(columns_named(model, names, "--protect"))


def _columns_that_tell(model: Model, config: Config, by_group: list[Survey]) -> set[int]:
    """The audited attributes and their probabilities, and whatever all but gives a group, by any name."""
    chances = (group.probabilities or {} for group in config.proxies.values())
    names = chain(
        config.attributes, config.proxies, *(columns for each in chances for columns in each.values())
    )
    named = set(map(fold, names))
    telling = {place for place, name in enumerate(model.sources) if fold(name) in named}
    for feature, marginals in chain.from_iterable(each.marginals.items() for each in by_group):
        if marginals.explained.max() > _TELLS:
            telling.update(feature.columns)
    return telling


def _as_written(contest: Contested, file: Mapping[str, Any], more: Record) -> Contested:
    """With the threshold on the file's scale."""
    threshold = {"threshold": file["threshold"]}
    side = {"favorable": "at-most" if file["strict"] else "high", "column": None}
    return Contested(
        contest.summary | threshold | side | more, [row | threshold for row in contest.tests], contest.swaps
    )
