"""The gaps between groups: as they are, by the textbook's straight lines, and given flexible controls.

The flexible gap takes the controls out of both the outcome and the groups, so its bias is the product of two
fitting errors. That is the paper's form, E[C phi] = 0, with the group's residual as phi.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.tasks import Task
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.regression.basis import Basis, Indices
from fairot_spark.stats.regression.blanks import Blanks, complete_rows
from fairot_spark.stats.regression.controls import Control, basis_of, knots_for
from fairot_spark.stats.regression.least_squares import Fit, Linear
from fairot_spark.stats.regression.residuals import Residuals
from fairot_spark.stats.regression.terms import Products

_MOST_INDICES = 8  # of groups
_PEOPLE_PER_SLOPE, _MOST_SLOPES = 500, 120
_INDEX_REACH = 2.5  # standard deviations
_ALL_BUT_ABSENT = 0.05  # of the people of one's own group who have the same controls


@dataclass(frozen=True)
class Regression:
    """Arrays are per group. The population's batches have an `outcome`."""

    population: Population
    controls: Sequence[Control]
    basis: Basis
    products: Products
    people: Floats
    blanks: Blanks

    @staticmethod
    def of(population: Population, controls: Sequence[Control]) -> Task[Regression | None]:
        """The first fit. None if there are no rows."""
        population = population.reading(*(control.column for control in controls))
        return (yield from Regression._on(population, controls, (yield from basis_of(population, controls))))

    @staticmethod
    def _on(population: Population, controls: Sequence[Control], basis: Basis) -> Task[Regression | None]:
        purpose = "fitting the controls" if controls else "averaging by group"
        tallied = yield from population.fold(purpose, partial(_products, basis, controls))
        return Regression(population, controls, basis, **tallied) if tallied else None

    def _fit(self, products: Products, chosen: list[bool]) -> Fit:
        return Fit(products, products.columns_of([*chosen[:-1], False]), self.population.groups)

    def raw(self) -> Fit:
        return self._fit(self.products.pooled(), [False] * len(self.products.blocks))

    def textbook(self) -> Fit:
        return self._fit(self.products, [block.straight for block in self.products.blocks])

    def additive(self) -> Fit:
        """A function of each control alone."""
        return self._fit(self.products, [block.control is not None for block in self.products.blocks])

    def flexible(self) -> Fit:
        return self._fit(self.products, [True] * len(self.products.blocks))

    @property
    def _groups(self) -> slice:
        return slice(-self.population.groups - 1, -1)

    @property
    def means(self) -> Floats:
        """Each group's outcome, with nothing taken out."""
        raw = self.raw()
        overall = self.products.sums[:, -1].sum() / self.products.mass.sum()
        return np.where(raw.mass > 0, overall + raw.effects - raw.effects @ raw.mass / raw.mass.sum(), np.nan)

    @property
    def mixing(self) -> Floats:
        """How averages that are weighted by each group's probability mix the groups' true ones."""
        cross = self.products.cross[self._groups, self._groups]
        return cross / np.maximum(cross.sum(axis=1, keepdims=True), 1e-300)

    def refined(self) -> Task[Regression]:
        """The second fit, which adds curves in what the first one fitted."""
        only_categories = len(self.controls) > 1 and not self.basis.numbers
        if not (self.basis.curves or only_categories):
            return self
        basis = replace(self.basis, indices=self._indices())
        refined = yield from Regression._on(self.population, self.controls, basis)
        assert refined is not None
        return refined

    def without_blanks(self) -> Task[Regression | None]:
        """The same fit, of the rows that have every control."""
        population = self.population.then(partial(complete_rows, self.controls))
        return Regression._on(population, self.controls, self.basis)

    def _indices(self) -> Indices:
        fit, groups, products = self.flexible(), self.population.groups, self.products
        largest = np.argsort(-self.people.round(6), kind="stable")[: 1 if groups == 2 else _MOST_INDICES]
        mixture = np.column_stack([np.eye(groups + 1)[:, largest], np.append(-fit.effects, 1)])
        functions = fit.fitted.mixed(mixture)
        by_level, mass = products.means @ functions.coefficients + functions.intercepts, products.mass
        mean = mass @ by_level / mass.sum()
        within = np.einsum("ij,ij->j", functions.coefficients, products.centered @ functions.coefficients)
        deviation = np.sqrt(np.maximum(within + mass @ (by_level - mean) ** 2, 0) / mass.sum())
        span = np.where(deviation > 1e-7 * np.abs(mean), 2 * _INDEX_REACH * deviation, np.inf)
        scaled = Linear(functions.coefficients / span, (functions.intercepts - mean) / span + 0.5)
        slopes, people = 2 * len(span) * len(self.basis.curves), self.people.sum()
        return Indices(
            scaled, knots_for(people), steepen=0 < slopes <= min(people / _PEOPLE_PER_SLOPE, _MOST_SLOPES)
        )

    def revealed(self) -> dict[str, Floats]:
        """Per control, the share that it explains alone: of each group's membership, and of the outcome."""
        blocks, people = self.products.blocks, self.people.sum()
        shares = {}
        for control in self.controls:
            absorbed = control.column == self.basis.absorbed.column
            chosen = [block.control == control.column for block in blocks]
            fit = self._fit(self.products if absorbed else self.products.pooled(), chosen)
            with np.errstate(divide="ignore", invalid="ignore"):
                left = fit.left.diagonal() / self._variation
            # Many small categories explain a part by chance alone.
            shares[control.name] = np.nan_to_num(1 - left * people / max(people - fit.parameters, 1))
        return shares

    def revealed_by_blanks(self) -> dict[str, float]:
        """Per control, the share of the outcome's variation that its being blank explains."""
        mass = self.products.mass.sum()
        shares = self.blanks.between(mass, self.products.sums[:, -1].sum() / mass) / self._variation[-1]
        return {control.name: share for control, share in zip(self.controls, np.nan_to_num(shares))}

    @cached_property
    def _variation(self) -> Floats:
        """The sums of squares of each group's membership and of the outcome. NaN for a constant."""
        variation = self.raw().left.diagonal()
        squares = self.products.cross.diagonal()[-len(variation) :]
        return np.where(variation > 1e-12 * squares, variation, np.nan)


def _products(basis: Basis, controls: Sequence[Control], batch: Batch) -> Tallied:
    return {
        "products": basis.terms(batch).products(batch["weight"]),
        "people": batch["people"] @ batch.membership,
        "blanks": Blanks.of(controls, batch),
    }


@dataclass(frozen=True)
class Adjusted:
    """Per contrast, unless it says otherwise."""

    raw: Differences
    flexible: Differences
    textbook: Floats
    textbook_error: Floats
    explained: tuple[float, float]  # the share of the outcome's variation: by the textbook, and flexibly
    alone: Floats  # groups by groups: the share of the first that has nobody of the second to compare with
    means: Floats  # groups by contrasts: the outcome of each side's people, weighted as the gap weights them

    def take(self, index: slice) -> Adjusted:
        gaps = self.raw.take(index), self.flexible.take(index)
        textbook = self.textbook[index], self.textbook_error[index]
        return Adjusted(*gaps, *textbook, self.explained, self.alone, self.means[:, index])


def adjusted(regression: Regression, flexible: Fit, contrasts: Floats) -> Task[Adjusted]:
    people, products, population = regression.people.sum(), regression.products, regression.population
    fits = {"flexible": flexible}
    if regression.controls or population.strata > 1:
        fits |= {"raw": regression.raw(), "textbook": regression.textbook()}
    residuals = {name: Residuals.of(name, fit, contrasts, people) for name, fit in fits.items()}
    present = products.sums[:, -population.groups - 1 : -1] > 0
    tally = partial(_residuals, regression.basis, list(residuals.values()), present, flexible.mass)
    tallied = yield from population.fold("measuring the errors", tally, by_cluster=True)

    raw, textbook = (name if name in fits else "flexible" for name in ("raw", "textbook"))
    size = float(np.sqrt(products.cross[-1, -1] / products.mass.sum()))
    gaps = {name: each.differences(tallied, fits[name], people, size) for name, each in residuals.items()}
    variation = fits[raw].left[-1, -1] or np.nan
    return Adjusted(
        gaps[raw],
        gaps["flexible"],
        gaps[textbook].value,
        residuals[textbook].textbook_error(tallied, fits[textbook], people),
        (1 - fits[textbook].unexplained / variation, 1 - flexible.unexplained / variation),
        tallied["alone"] / np.where(flexible.mass > 0, flexible.mass, np.nan)[:, None],
        tallied["without effects"] / np.where(contrasts.T, contrasts.T, np.nan) + flexible.effects[:, None],
    )


def _residuals(basis: Basis, fits: list[Residuals], present: Floats, mass: Floats, batch: Batch) -> Tallied:
    """The first fit is the flexible one."""
    terms = basis.terms(batch)
    fitted = [fit.fitted.of(terms) for fit in fits]
    tallied = {"alone": np.zeros((batch.groups, batch.groups))}
    if "chances" not in batch.columns and len(fits) > 1:
        # A group that is rare everywhere is not missed anywhere in particular.
        chances, group = fitted[0][:, :-1] * present[terms.level], batch["group"]
        least = (
            _ALL_BUT_ABSENT
            * chances[np.arange(len(batch)), group, None]
            * np.minimum(mass / mass[group, None], 1)
        )
        tallied["alone"] = (batch.membership.T * batch["weight"]) @ (chances < least)
    # Over a side's people, a contrast's influence sums to that side's coefficient in it.
    flexible, membership = fits[0], batch.membership
    influence = (membership - fitted[0][:, :-1]) @ flexible.inverse @ flexible.contrasts.T
    outcome = batch["weight"] * (batch["outcome"] - membership @ flexible.effects)
    tallied["without effects"] = (membership.T * outcome) @ influence
    for fit, values in zip(fits, fitted):
        tallied |= fit.tally(batch, terms, values)
    return tallied
