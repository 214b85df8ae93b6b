"""Linear-Link's schedules and forecasts: each draw's k is solved for a target life expectancy."""

from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, warn_unused, whole_number
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.continuation import Choices, Continuation, check_future_size
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.lazy_rates import FactorRates
from bayesmort.forecast.projection import MAX_HORIZON, Variation
from bayesmort.forecast.record import labelled
from bayesmort.forecast.schedules import base_year
from bayesmort.linear_link.solver import solve_k
from bayesmort.linear_link.structure import closure, factors_of, names
from bayesmort.linear_link.targets import Targets
from bayesmort.modelling.parameters.series import SERIES_DIMS
from bayesmort.modelling.parameters.variables import Values, Variable, axes

# In the posterior, the k at which the fitted rates with their departures have the observed life expectancies.
DEPARTED_K = "k_with_departures"


def schedule(estimate: Estimate, target: object) -> xr.DataArray:
    """Rates (chain, draw, population, sex, age) to the end of life."""
    structure, grid, plan = estimate.structure, estimate.structure.grid, closure(estimate.structure)
    if not (isinstance(target, Real) or (isinstance(target, xr.DataArray) and set(target.dims) <= set(SERIES_DIMS))):
        raise BayesmortError(
            "schedule takes one number, or a DataArray by population and sex. For targets by year or by draw, use "
            "forecast(horizon, targets=...)."
        )
    goals, year = Targets(target, grid).in_years(grid.years[-1:])[0, 0, :, :, None], grid.years[-1:]
    beta, v, _ = (estimate.values[name] for name in names(structure.spec))
    start = FactorRates(structure, estimate.values, {structure.spec.levels[0].name: np.log(goals)}, year)
    rates = structure.rates(beta * np.log(goals) + v * solve_k(structure, start, v, goals, year))
    closed = np.empty((*rates.shape[:3], len(plan.grid)))
    for population, sex in np.ndindex(rates.shape[1:3]):
        own = rates[:, population, sex, 0].T
        own[-1] *= plan.factors_in(grid.years[-1], (population, sex))
        closed[:, population, sex] = plan.close(own, (population, sex), grid.sexes[sex]).T
    rates_by_age = Variable("rates", axes(grid, SERIES_DIMS, last=("age", plan.grid.ages)))
    found = labelled([rates_by_age], {"rates": closed[..., None, :]}, *estimate.sizes)["rates"]
    return found.assign_attrs(closure=plan.description())


class LinkedContinuation(Continuation):
    """The `Projection` of a Linear-Link fit. Targets that have draws set its chains and draws."""

    def __init__(self, estimate: Estimate, choices: Choices) -> None:
        super().__init__(estimate, choices)
        self._closure, self.open_group_factors = choices.closure, factors_of(self._structure)
        self._targets = Targets(choices.targets, self._structure.grid, choices.closure)
        self.independent = self._targets.independent
        sizes = self._targets.in_years(self._structure.grid.years[-1:] + 1).shape[:2]
        # With one target, a point fit's paths are all alike; they still serve the noise of predicted deaths.
        if sizes != (1, 1):
            self._chains, self._draws = sizes
            if not estimate.is_bayesian and choices.paths not in (Choices.paths, sizes[0] * sizes[1]):
                warn_unused("paths", "the forecast has one path for each draw of its targets")
        if self._departures:
            k = names(self._structure.spec)[2]
            self._values = self._values | {k: estimate.posterior[DEPARTED_K].values.reshape(self._values[k].shape)}
        count, own = self._chains * self._draws, int(np.prod(estimate.sizes))
        if count != own:
            chosen = np.arange(count) * own // count
            self._values = {name: value[chosen] for name, value in self._values.items()}
            self._departures = self._departures and self._departures.taken(chosen)
        # Found now, because a variation's fitted rates may rest on its future ones.
        self._base_year = base_year(self)

    def fitted_at(self, positions: slice | np.ndarray) -> xr.DataArray:
        rates, first = super().fitted_at(slice(None)), self._structure.spec.pandemic
        years = rates["year"]
        if self.variation.shocks or first is None or not years[0] < first <= years[-1]:
            return super().fitted_at(positions)
        # A pandemic is in the life expectancies and has no term to drop, so the trend is drawn straight across it.
        before, after = rates.sel(year=first - 1, drop=True), self.future_rates(1).isel(year=0, drop=True)
        straight = before * (after / before) ** ((years - first + 1) / (years[-1] - first + 2))
        return rates.where(years < first, straight).isel(year=positions)

    def future_terms(self, horizon: int) -> xr.Dataset:
        (path,) = self._structure.paths.values()
        k = path.future(horizon)
        variables = [k, replace(k, name="life_expectancy_future")]
        return labelled(variables, self._with_future(horizon), self._chains, self._draws)

    def _varied(self, variation: Variation) -> Self:
        """Futures and their excess reach the schedules through their targets."""
        other: Self = super()._varied(variation)
        other._targets, other._followed = self._targets.varied(variation), self._followed
        if other._targets is not self._targets or (self._departures and not variation.shocks):
            other._latest = 0, {}
        return other

    def assumptions(self) -> dict[str, str]:
        closed = f", closed by {self._closure}" if self._closure else ""
        return super().assumptions() | {"life expectancy targets": self._targets.description + closed}

    @cached_property
    def _followed(self) -> np.ndarray | None:
        """The rates (draw, population, sex, age, 1) that the closure of the forecast years follows."""
        if self._closure is not None:
            return None
        rates = computed(self._lazy(self._fitted(), self._structure.grid.years).sel(year=[self._base_year])).values
        return rates.reshape(-1, *rates.shape[2:])

    def _with_open_group(self, future: FactorRates) -> FactorRates:
        """Each schedule is solved as a whole, for its target."""
        return future

    def _fitted_values(self) -> Values:
        return self._values

    def _with_future(self, horizon: int) -> Values:
        horizon, structure = whole_number("The horizon", horizon, 1, MAX_HORIZON), self._structure
        solved, future = self._latest
        if horizon > solved:
            check_future_size(structure, horizon, self._chains * self._draws)
            years, (_, v, k) = structure.grid.years[-1] + np.arange(solved + 1, horizon + 1), names(structure.spec)
            goals = np.concatenate(self._targets.in_years(years))[..., None, :]
            goals = np.broadcast_to(goals, (self._chains * self._draws, *goals.shape[1:]))
            times = {structure.spec.levels[0].name: np.log(goals)}
            departures = [one.in_years(slice(solved, None)) for one in self._future_departures(horizon)]
            start = FactorRates(structure, self._values, times, years, self._offset, departures=departures)
            found = solve_k(structure, start, self._values[v], goals, self._base_year, self._closure, self._followed)
            more = {f"{k}_future": found, "life_expectancy_future": goals}
            future = {name: np.concatenate([future.get(name, new[..., :0]), new], -1) for name, new in more.items()}
            self._latest = horizon, future
        return self._values | {name: value[..., :horizon] for name, value in future.items()}
