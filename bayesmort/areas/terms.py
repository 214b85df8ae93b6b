"""The areas' log ratios to their nation, as a layer of ratios."""

import math
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.areas.nation import Pooled
from bayesmort.areas.spatial import spatial_basis
from bayesmort.data.panel import MortalityData, require_exposure
from bayesmort.inference.ratios.terms import (
    SERIES,
    Grouping,
    Hyperparameters,
    Knots,
    Layer,
    RatioTerm,
    Surface,
)
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.schema import Spec

# More deaths in a typical area show more detail: by their number, the shapes in age, those that move, and the knots.
_DEATHS, _CURVES, _MOVING_CURVES, _KNOTS = (3e3, 3e4, 3e5), (6, 9, 12), (1, 2, 4), (4, 5, 7)
# Gaps between areas are widest in early life, and close with age.
_GAP_AGES, _GAP = (40, 60, 100), (1.2, 1, 0)
_PATH_AGES, _PATH = (40, 100), (1.4, 0.6)
# Ages this far apart go their own ways. Infants and an open group are further from the next than their ages say.
_CURVE_YEARS, _INFANTS_APART, _OPEN_GROUP_APART, _LEAST_WEIGHT = 20, 15, 10, 0.05
# Of a path's variance, the share that has no momentum, and that of a constant which keeps it of full rank.
_ROUGH_SHARE, _PATH_MEAN = 0.05, 0.001
# The coefficients that a grouping's levels may have in all. Beyond them its finer surfaces are left to the areas.
_MOST_SHARED = 400
# As shares of a covariate's scale: how its effect may bend with age, and differ by sex.
_COVARIATE_SHARE = 0.25


class _SplitTerm(RatioTerm):
    """With neighbours, a variance is split between the map's patterns and the areas themselves."""

    def scale(self, values: Hyperparameters) -> np.ndarray:
        on_map = values["area_spatial_share"]
        return super().scale(values) * (1 - on_map if self.grouping.loadings is None else on_map) ** 0.5


class Areas:
    """The areas' data, and the terms that these and the model give them."""

    def __init__(self, spec: Spec, data: MortalityData) -> None:
        assert spec.areas is not None
        require_exposure(data, spec.name)
        data = data.with_every_year().without_years(spec.exclude_years)
        self.data = data.masked(Grid.of(data).flags(spec.exclude_cells)) if spec.exclude_cells else data
        self.pooled = Pooled(self.data)
        self.grid = grid = self.pooled.grid
        if len(grid.populations) < 2:
            raise BayesmortError(f"{spec.name} needs two or more populations. For one, use the model frontier.")
        if (grid.weights != 1).any():
            raise BayesmortError(f"{spec.name} adds the areas up to their nation, so they cannot be balanced.")
        self._priors, self._covariates = priors_of(spec), spec.areas.covariates

    @cached_property
    def layer(self) -> Layer:
        grid, neighbours = self.grid, self.data.neighbours
        level, gap, path, *_ = surfaces = self._surfaces
        names = {surface: f"area_{surface.name}_scale" for surface in surfaces}
        spatial = (level, gap, path) if len(neighbours) else ()
        terms = [(_SplitTerm if one in spatial else RatioTerm)(one, scales=[names[one]]) for one in surfaces]
        if spatial:
            pairs = pd.Index(grid.populations).get_indexer(neighbours.values.ravel()).reshape(-1, 2)
            patterns = Grouping("map {level}", spatial_basis(pairs, len(grid.populations)))
            terms += [_SplitTerm(one, patterns, [names[one]]) for one in spatial]
        slots = {name: name for name in (*names.values(), "area_path_years")}
        shares = {SERIES: ("area_sex_share", "area_sex_share")} if len(grid.sexes) > 1 else {}
        shares |= {by: (f"area_share_of_{name}", "area_group_share") for name, by in self.groupings.items()}
        for grouping, (share, slot) in shares.items():
            levels = 0 if grouping.loadings is None else grouping.loadings.shape[1]
            sizes = np.cumsum([one.shapes(grid.ages).shape[1] * one.time(grid.years).shape[1] for one in surfaces])
            kept = surfaces[: max(2, int(np.searchsorted(levels * sizes, _MOST_SHARED, "right")))]
            terms += [RatioTerm(one, grouping, [names[one], share]) for one in kept]
            slots[share] = slot
        terms += self._covariate_terms()
        used = ["area_spatial_share"] * bool(spatial) + ["area_covariate_scale"] * bool(self._covariates)
        priors = {name: self._priors.require(slot) for name, slot in (slots | {one: one for one in used}).items()}
        for name in (name for name, prior in priors.items() if prior.nested):
            raise BayesmortError(f"The prior for {name!r} takes plain numbers: it is one scale for all the areas.")
        return Layer(terms, priors, grid.mask.shape[:2], grid.midpoints, grid.years)

    @cached_property
    def groupings(self) -> dict[str, Grouping]:
        """One that holds all the areas together, or each apart, says nothing."""
        found = {name: labels[:, None] == np.unique(labels) for name, labels in self.grid.groups.items()}
        return {
            name: Grouping(f"group {number} {{level}}", 1.0 * members)
            for number, (name, members) in enumerate(found.items())
            if 1 < members.shape[1] < len(members)
        }

    @cached_property
    def covariates(self) -> dict[str, tuple[np.ndarray, float]]:
        """By its effect's name, the standardised values (area, 1) and their unit.

        They are each covariate's mean over the fitted years and, if the areas' differ in that, its rise over them.
        """
        found: dict[str, tuple[np.ndarray, float]] = {}
        for name in self._covariates:
            given = self.data.covariates.get(name)
            years = self.grid.years if given is None else np.intersect1d(given["year"], self.grid.years)
            values = self.data.covariate(name, years if years.size else self.grid.years).values
            parts, noise = {f"{name}_effect": values.mean(axis=1)}, 1e-9 * np.abs(values).max()
            if values.mean(axis=1).std() <= noise:
                raise BayesmortError(f"{name} is the same in every area, so its effect is the nation's. Leave it out.")
            if years.size > 1 and (rise := np.polyfit(self._elapsed(years)[:, 0], values.T, 1)[0]).std() > noise:
                parts[f"{name}_change_effect"] = rise
            found |= {key: ((one - one.mean())[:, None] / one.std(), one.std()) for key, one in parts.items()}
        return found

    def describe(self) -> dict[str, str]:
        borders = len(self.data.neighbours)
        rows = {
            "areas": f"{len(self.grid.populations):,}, which add up to the nation that the terms describe",
            "groupings": ", ".join(self.groupings),
            "neighbours": f"{borders:,} borders" * bool(borders),
            "covariates": ", ".join(self._covariates) + ", by the mean and any linear rise" * bool(self._covariates),
        }
        return {key: text for key, text in rows.items() if text}

    def _covariate_terms(self) -> list[RatioTerm]:
        level, gap, _, curve, _ = self._surfaces
        shapes = np.hstack([one.shapes(self.grid.ages) for one in (level, gap)])
        change, terms = Surface("change", shapes, self._elapsed), []
        for number, (name, (values, _)) in enumerate(self.covariates.items()):
            both, each = (Grouping(f"covariate {number} {by_sex}", values, by_sex) for by_sex in (False, True))
            is_mean = name.removesuffix("_effect") in self._covariates
            for surface, share in {level: 1, gap: 1, curve: _COVARIATE_SHARE}.items() if is_mean else [(change, 1)]:
                for grouping, own in ((both, share), (each, share * _COVARIATE_SHARE)):
                    terms.append(RatioTerm(surface, grouping, ["area_covariate_scale"], own))
        return terms

    def _elapsed(self, years: np.ndarray) -> np.ndarray:
        """From -1/2 to 1/2 over the fitted years, and no further."""
        return np.interp(years, self.grid.years[[0, -1]], (-0.5, 0.5))[:, None]

    @cached_property
    def _surfaces(self) -> list[Surface]:
        """From the broadest to the finest."""
        grid, ages = self.grid, self.grid.midpoints
        deaths = np.log1p(np.median(self.pooled.by_area))
        curves, moving, knots = (
            round(np.interp(deaths, np.log(_DEATHS), n)) for n in (_CURVES, _MOVING_CURVES, _KNOTS)
        )
        gap, path = np.interp(ages, _GAP_AGES, _GAP)[:, None], np.interp(ages, _PATH_AGES, _PATH)[:, None]
        apart = ages - _INFANTS_APART * (ages < 1) + _OPEN_GROUP_APART * np.isinf(grid.widths)
        shapes = _smooth_shapes(apart, path[:, 0], self.pooled.deaths.sum(axis=(0, 2)))
        seen = grid.years[grid.mask.any(axis=(0, 1, 2))]
        # They are closer in the last years, which decide the forecast.
        years = seen if seen.size <= knots else seen[-1] - np.ptp(seen) * np.linspace(1, 0, knots) ** 1.3
        time = Knots(1.0 * years, partial(_path_covariance, years))
        return [
            Surface("level"),
            Surface("gap", gap),
            Surface("path", path, time),
            Surface("curve", shapes[:, :curves]),
            Surface("path_by_age", shapes[:, :moving], time),
        ]


def _smooth_shapes(ages: np.ndarray, sizes: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """(age, shape): the components of a Matérn process with these standard deviations, less its mean.

    Those that the deaths can best see come first.
    """
    weights = (deaths + 1) / np.mean(deaths + 1) + _LEAST_WEIGHT
    centred, roots = np.eye(ages.size) - weights / weights.sum(), np.sqrt(weights)[:, None]
    covariance = np.outer(sizes, sizes) * _matern(np.abs(ages[:, None] - ages) / _CURVE_YEARS)
    variances, shapes = np.linalg.eigh(roots * (centred @ covariance @ centred.T) * roots.T)
    # The signs are fixed, so that saved coefficients mean the same under any linear algebra library.
    return (shapes * np.sign(shapes[-1]) * np.sqrt(np.maximum(variances, 0)) / roots)[:, ::-1]


# These use only operators, so that they also run on PyTensor's variables.


def _matern(distance: np.ndarray) -> np.ndarray:
    return (1 + math.sqrt(3) * distance) * math.e ** (-math.sqrt(3) * distance)


def _path_covariance(knots: np.ndarray, years: np.ndarray, values: Hyperparameters) -> np.ndarray:
    """Of a stationary process, so that gaps stay bounded, less its mean at the knots.

    With that mean it could stand in for an area's level, which would then fade in a forecast.
    """
    both = np.append(knots, years)
    distance = np.abs(both[:, None] - both) / values["area_path_years"]
    whole = (1 - _ROUGH_SHARE) * _matern(distance) + _ROUGH_SHARE * math.e**-distance
    centred = np.hstack([np.full((years.size, knots.size), -1 / knots.size), np.eye(years.size)])
    return centred @ whole @ centred.T + _PATH_MEAN
