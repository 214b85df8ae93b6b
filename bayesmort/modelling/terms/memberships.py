"""A period term of which one factor has a curve for each cluster. Each series mixes those by its memberships."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort._tables import Document, TomlTable, plain, read, setter
from bayesmort.backends.arrays import Array
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.parameters.constraints import SoftConstraint
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import Slot
from bayesmort.modelling.parameters.variables import Axis, Values, Variable, axes
from bayesmort.modelling.terms.base import ModelLayout, Term, registered
from bayesmort.modelling.terms.period import Period

# A population, a sex or None for every sex, and the weights.
type Row = tuple[str, str | None, tuple[float, ...]]


def _fix_memberships(document: Document, given: object) -> None:
    if isinstance(given, xr.DataArray):
        if set(given.dims) not in ({"population", "cluster"}, {"population", "sex", "cluster"}):
            raise BayesmortError(
                f"memberships must have the dims (population, sex, cluster), not {given.dims}. "
                "Average a fit's draws first: fit.memberships.mean(['chain', 'draw'])."
            )
        given = given.transpose("population", ..., "cluster").to_series().unstack("cluster")
    if isinstance(given, pd.DataFrame):
        given = {series: list(row) for series, row in given.iterrows()}
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise BayesmortError(
            "memberships must be a DataArray, a DataFrame with a column for each cluster, or a dict from each "
            "population, or (population, sex), to its cluster or to its weights."
        )
    values = {series: plain(value) for series, value in given.items()}
    if not any(isinstance(value, list) for value in values.values()):
        labels = sorted(set(values.values()), key=lambda label: (isinstance(label, str), label))
        values = {series: [float(label == value) for label in labels] for series, value in values.items()}
    rows = document["memberships"] = [
        {**dict(zip(SERIES_DIMS, map(str, np.atleast_1d(series)), strict=False)), "weights": weights}
        for series, weights in values.items()
    ]
    document["clusters"] = len(_row(rows[0], "memberships")[2])


def _row(table: object, where: str) -> Row:
    given = read(table, where, population=str, sex=str, weights=[(0, 1.01)])
    population, weights = given.get("population", ""), given.get("weights", ())
    if not math.isclose(sum(weights), 1, abs_tol=0.01):
        raise BayesmortError(f"The memberships of {population} must sum to 1, not {list(weights)}.")
    return population, given.get("sex"), tuple(weight / sum(weights) for weight in weights)


@registered
@dataclass(frozen=True)
class Mixed(Period):
    key = "mixed"
    model_keys: ClassVar = {"clusters": range(1, 51), "memberships": [_row]}
    # In this order, so that a number of clusters that is named too is checked against the memberships.
    options: ClassVar = {"memberships": _fix_memberships, "clusters": setter("clusters")}

    clusters: int = 1
    given: tuple[Row, ...] = ()

    @classmethod
    def claims(cls, table: TomlTable) -> bool:
        factors = [table.get(key) for key in ("age", cls.axis)]
        return any(isinstance(factor, Mapping) and factor.get("mixed") for factor in factors)

    @classmethod
    def read(cls, name: str, age: AgeFactor, table: TomlTable, document: TomlTable) -> Self:
        where = f"[terms.{name}]"
        term = super().read(name, age, table, document) if cls.axis in table else None
        if term is None or not age.free or (age.mixed and term.time.mixed):
            raise BayesmortError(
                f"{where}: only one factor of a term with a named age factor and a period can be mixed."
            )
        if (age if age.mixed else term.time).by or term.groupings:
            raise BayesmortError(
                f"{where}: a mixed factor varies by cluster, so it takes no `by`, and its term no grouping."
            )
        if term.time.mixed and term.time.correlate:
            raise BayesmortError(f"{where}: a mixed factor takes no `correlate`.")
        if "clusters" not in document:
            raise BayesmortError(f"{where} is mixed over clusters: say how many with `clusters`.")
        clusters, given = document["clusters"], document.get("memberships", ())
        if any(len(weights) != clusters for _, _, weights in given):
            raise BayesmortError(f"clusters={clusters}, but the memberships have another number of clusters.")
        return replace(term, clusters=clusters, given=given)

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        count = sum(term.mixed for term in terms)
        if count > 1:
            raise BayesmortError("Only one term of a model can be mixed over clusters.")
        if not count and ("clusters" in document or document.get("memberships")):
            name = document.get("name")
            raise BayesmortError(f"{name} has no clusters. Use fuzzy_cae or fuzzy_joint_k, or drop the option.")
        return []

    @property
    def joins_series(self) -> bool:
        return True

    @property
    def _latent(self) -> bool:
        return not self.given and self.clusters > 1

    @property
    def _axis(self) -> Axis:
        return "cluster", np.arange(1, self.clusters + 1)

    def slots(self, terms: Sequence[Term], windowed: bool) -> Iterator[Slot]:
        yield from super().slots(terms, windowed)
        if not self.given:
            yield Slot("memberships", prior("Dirichlet", a=1), only="Dirichlet")

    def check(self, grid: Grid, model: str) -> None:
        if self.clusters > (series := len(grid.series_labels())):
            raise BayesmortError(f"{series} series cannot form {self.clusters} clusters. Ask for {series} at most.")

    def age_rank(self, grid: Grid) -> Axis:
        return self._axis if self.age.mixed else None

    def time_rank(self, layout: ModelLayout) -> Axis:
        return self._axis if self.time.mixed else None

    def parameters(self, grid: Grid) -> list[Variable]:
        return [Variable("memberships", axes(grid, SERIES_DIMS, last=self._axis))]

    def constants(self, grid: Grid) -> Values:
        if not self.given:
            return {} if self._latent else {"memberships": np.ones((*grid.sizes(SERIES_DIMS), 1, 1))}
        given, rows = {(population, sex): weights for population, sex, weights in self.given}, []
        for population in grid.populations.tolist():
            for sex in grid.sexes.tolist():
                weights = given.get((population, sex), given.get((population, None)))
                if weights is None:
                    raise BayesmortError(f"The memberships lack {population} {sex}. Add it, or leave that series out.")
                rows.append(weights)
        if np.linalg.matrix_rank(np.array(rows), tol=1e-6) < self.clusters:
            raise BayesmortError(
                "With these memberships some cluster is empty or a blend of the others among the series in the data, "
                "so its curve cannot be estimated. Use fewer clusters."
            )
        return {"memberships": np.reshape(rows, (*grid.sizes(SERIES_DIMS), 1, -1))}

    def anchored(self, layout: ModelLayout, pilot: Values) -> Values:
        """With every cluster's trend of one length.

        Where each series' age factor can take up any speed, the data leave the clusters' speeds free. Unequal ones
        would tie a membership to its age factor along a curve, and make the fastest cluster look the least important.
        """
        if self.given or not (self.time.mixed and self.pooled_dims):
            return pilot
        trends = pilot[self.time.name]
        lengths = np.linalg.norm(trends * layout.grid.seen("year", ()), axis=-1, keepdims=True)
        shares = pilot["memberships"] * lengths.swapaxes(-1, -2)
        speeds = shares.sum(axis=-1, keepdims=True)
        ages = pilot[self.age.name] * speeds
        scale = ages.sum(axis=-1).mean()
        return pilot | {
            "memberships": shares / speeds,
            self.age.name: ages / scale,
            self.time.name: trends / lengths * scale,
        }

    def held_directions(self, age: np.ndarray) -> list[np.ndarray]:
        """Held within the plane that they span, the clusters' curves cannot spread, turn or swap labels."""
        others = range(1, self.clusters) if self._latent and self.age.mixed else ()
        return [age[..., [cluster], :] - age[..., :1, :] for cluster in others]

    def soft_constraints(self, layout: ModelLayout, pilot: Values) -> list[SoftConstraint]:
        """The clusters' trends keep their place in their own plane. The age factors' constraint fixes its scale."""
        if not (self._latent and self.time.mixed):
            return []
        trends = pilot[self.time.name][0, 0] * layout.grid.seen("year", ()).ravel()
        plane = np.linalg.svd(trends, full_matrices=False)[2].T
        return [SoftConstraint(self.time.name, plane, trends @ plane, free_scale=True)]

    def free_parameters(self, grid: Grid) -> int:
        """Less those that only choose where the clusters lie in the plane that they span."""
        return self._latent * (len(grid.series_labels()) - self.clusters) * (self.clusters - 1)

    def sides(self, grid: Grid, values: Values, age: Array, time: Array) -> tuple[Array, Array]:
        return (values["memberships"] @ age, time) if self.age.mixed else (age, values["memberships"] @ time)

    def describe(self) -> dict[str, str]:
        return {"clusters": f"{self.clusters}, memberships {'fixed' if self.given else 'estimated'}"}
