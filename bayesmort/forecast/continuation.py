"""One fit's rates, carried on into the future."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, warn, whole_number
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.arguments import one_of
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.open_group import is_wide
from bayesmort.forecast.departures import SplineSurface
from bayesmort.forecast.estimate import DEPARTURES, Estimate
from bayesmort.forecast.lazy_rates import FactorRates, SeriesRates, lazy_rates
from bayesmort.forecast.open_group import OpenGroupRates
from bayesmort.forecast.pace import pace_in_words
from bayesmort.forecast.projection import MAX_HORIZON, Extrapolation, Positions, Projection, Recipe, Variation
from bayesmort.forecast.record import labelled
from bayesmort.forecast.scenarios import Scenarios
from bayesmort.forecast.schedules import base_year
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.structure.comovement import asked_apart
from bayesmort.modelling.structure.future import draw_future, stream
from bayesmort.modelling.structure.predictor import Structure

JUMP_OFFS = ("fitted", "observed")
MAX_NUMBERS = 2_000_000_000
_ALL = slice(None)


@dataclass(frozen=True)
class Choices:
    """The arguments of `Fit.forecast` that decide the draws, as the user gave them."""

    seed: int | None = None
    jump_off: str = "fitted"
    covariates: Mapping[str, Any] | None = None
    paths: int = 1000
    targets: object = None
    closure: Kannisto | None = None


class Continuation(Projection):
    """The `Projection` of an estimate."""

    def __init__(self, estimate: Estimate, choices: Choices) -> None:
        self._structure, self._record, self._values = estimate.structure, estimate.record, estimate.values
        self.name, self.data = self._structure.spec.name, self._structure.data
        self.specs, self.caveats = {"": self._structure.spec}, self._record.caveats
        self.centred = bool(self._record.settings.get("centred"))
        if self._structure.separable and not self._structure.spec.pairs_sexes:
            self.independent |= {"sex"}
        if asked_apart(self._structure.spec):
            self.independent |= {"population"}
        self.seed = self._record.seed if choices.seed is None else whole_number("seed", choices.seed, 0)
        self._jump_off = one_of("jump_off", choices.jump_off, JUMP_OFFS)
        self.observed_jump_off = self._jump_off == "observed"
        self._scenarios = Scenarios(self._structure, choices.covariates)
        self._bayesian, self._choices = estimate.is_bayesian, choices
        self._estimate, self._added = estimate, estimate.added
        self._departures = estimate.departures.get(DEPARTURES)
        paths = whole_number("paths", choices.paths, 1, 1_000_000)
        self._chains, self._draws = estimate.sizes if self._bayesian else (1, paths)
        if self._structure.catching_up:
            self._structure.catching_up.warn_where_unknown()
        self._latest: tuple[int, Values] = (0, {})
        self._latest_departures: SplineSurface | None = None

    def fitted_rates(self) -> xr.DataArray:
        return self.fitted_at(_ALL)

    def fitted_at(self, positions: Positions) -> xr.DataArray:
        fitted = self._fitted(positions, self.variation.shocks, self._offset if self.variation.joined else None)
        return self._lazy(fitted, fitted.years)

    def future_rates(self, horizon: int) -> xr.DataArray:
        structure, values = self._structure, self._with_future(horizon)
        years, times = structure.grid.years[-1] + np.arange(1, horizon + 1), structure.future_times(values, horizon)
        times = self._kept(times, self.variation.shocks, self.variation.cohorts)
        more, added = structure.future_additions(values, horizon), self._added.future(horizon)
        own = FactorRates(structure, values, times, years, self._offset, more, added, self._future_departures(horizon))
        return self._lazy(self._with_open_group(own), years)

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        return self._scenarios.extrapolations(self._with_future(horizon))

    def future_terms(self, horizon: int) -> xr.Dataset:
        variables = [path.future(horizon) for path in self._structure.paths.values()]
        variables += self._drawn_by_terms(horizon)
        return labelled(variables, self._with_future(horizon), self._chains, self._draws)

    def noise(self) -> xr.Dataset:
        structure, spec = self._structure, self._structure.spec
        own = [variable for variable in structure.factors if variable.name in spec.family.priors]
        left = {name: one[..., None, None] for name, one in self._departures.noise.items()} if self._departures else {}
        noise = labelled(own, self._values | left, self._chains, self._draws)
        return noise.assign(family=(("chain", "draw"), np.full((self._chains, self._draws), spec.likelihood)))

    def varied(self, variation: Variation) -> Projection:
        own = replace(variation, basis_risk=True, view=None)
        other = self if own == Variation() else self._varied(own)
        return other if variation.view is None else variation.view(other)

    def recipe(self) -> Recipe:
        record, choices = self._record, self._choices
        sizes = {"chains": self._chains, "draws": self._draws} if self._bayesian else {}
        forecast = {"seed": self.seed, "jump_off": self._jump_off} | ({} if self._bayesian else {"paths": self._draws})
        forecast |= {name: ... for name in ("covariates", "closure") if getattr(choices, name) is not None}
        fit = {} if record.is_extended else {"method": record.method, "seed": record.seed, **sizes}
        return Recipe(fit=fit, forecast=forecast, model=self._estimate.given_model)

    def assumptions(self) -> dict[str, str]:
        spec, record = self._structure.spec, self._record
        return {
            "model": spec.name,
            "formula": spec.formula,
            "likelihood": f"{spec.likelihood}, {spec.link.name} link",
            "spec": spec.document,
            **{f"prior of {name}": text for name, text in record.priors.items()},
            "method": record.method,
            **pace_in_words(self._estimate),
            **record.edits_described(),
            **self._added.assumptions(),
            **({"departures": self._departures.describe()} if self._departures else {}),
            "data hash (SHA-256)": self.data.fingerprint(),
            "fit seed": str(record.seed),
            "forecast seed": str(self.seed),
            "jump-off": self._jump_off,
            **self._scenarios.assumptions(),
            "diagnostics": str(record.diagnostics),
            "versions": ", ".join(f"{name} {number}" for name, number in record.versions.items()),
        }

    def _varied(self, variation: Variation) -> Self:
        other: Self = copy.copy(self)
        other.variation = self.variation.then(variation)
        if variation.future_seed is None:
            return other
        if years := self._record.settings.get("sampled_years"):
            warn(
                f"The first {years} future years of this fit were sampled with its parameters, so their randomness "
                "counts here as uncertainty of the parameters, and not of the future."
            )
        other.seed, other._latest, other._latest_departures = variation.future_seed, (0, {}), None
        return other

    def _lazy(self, rates: SeriesRates, years: np.ndarray) -> xr.DataArray:
        return lazy_rates(rates, self._structure.grid, years, self._chains, self._draws)

    def _with_open_group(self, future: FactorRates) -> SeriesRates:
        grid = AgeGrid.of(self.data.age_widths)
        if not (self._structure.spec.open_group and is_wide(grid)):
            return future
        year = base_year(self)
        base = self._fitted(self._structure.grid.years == year, offset=self._offset)
        factors = self.open_group_factors.sel(year=year).values
        return OpenGroupRates(future, base, factors, grid, self._chains * self._draws)

    def _fitted(self, at: Positions = _ALL, shocks: bool = True, offset: np.ndarray | None = None) -> FactorRates:
        structure, values = self._structure, self._fitted_values()
        times = self._kept(structure.fitted_times(values), shocks, at=at)
        added = [term[..., at] if term.shape[-1] > 1 else term for term in self._added.fitted]
        departures = [one.in_years(at) for one in self._departures.fitted(shocks)] if self._departures else ()
        return FactorRates(structure, values, times, structure.grid.years[at], offset, (), added, departures)

    def _future_departures(self, horizon: int) -> list[SplineSurface]:
        if self._departures is None:
            return []
        if self._latest_departures is None or horizon > self._latest_departures.coefficients.shape[-1]:
            check_future_size(self._structure, horizon, self._chains * self._draws, self._departures.step_spread.size)
            self._latest_departures = self._departures.future(horizon, self.seed)
        lasting = self._latest_departures.in_years(slice(horizon))
        return [lasting, *self._departures.fading(horizon, self.variation.shocks)]

    def _kept(self, times: Values, shocks: bool, cohorts: bool = True, at: Positions = _ALL) -> Values:
        return {
            term.name: times[term.name][..., _ALL if term.by_cohort else at]
            for term in self._structure.terms
            if term.name in times and (shocks or not term.passes) and (cohorts or not term.by_cohort)
        }

    def _drawn_by_terms(self, horizon: int) -> dict[Variable, np.ndarray]:
        structure, draws, streams = self._structure, self._chains * self._draws, partial(stream, self.seed)
        return dict(
            one for term in structure.terms for one in term.future_draws(structure, draws, horizon, streams).items()
        )

    def _fitted_values(self) -> Values:
        """A point fit's paths also draw the years and cohorts that it has not seen."""
        return self._values if self._bayesian else self._with_future(max(self._latest[0], 1))

    def _with_future(self, horizon: int) -> Values:
        """The fit's values, with each `NAME_future`."""
        horizon, structure = whole_number("The horizon", horizon, 1, MAX_HORIZON), self._structure
        drawn, values = self._latest
        if horizon > drawn:
            check_future_size(structure, horizon, self._chains * self._draws)
            values = self._values
            if self._bayesian:
                values = values | draw_future(structure, values, horizon, self.seed)
            else:
                from bayesmort.inference.point.time_series import simulate_paths

                estimates = {name: value[0] for name, value in values.items()}
                values = estimates | simulate_paths(structure, estimates, horizon, self._draws, self.seed)
            values |= {variable.name: drawn for variable, drawn in self._drawn_by_terms(horizon).items()}
            values = self._scenarios.applied(values, horizon)
            self._latest = horizon, values
        return {name: value[..., :horizon] if name.endswith("_future") else value for name, value in values.items()}

    @cached_property
    def _offset(self) -> np.ndarray | None:
        """What moves each draw's predictor onto the last observed rates; shock and excluded years are passed over."""
        if self._jump_off == "fitted":
            return None
        structure, grid = self._structure, self._structure.grid
        structure.data.require_counts("jump_off='observed'", "Use jump_off='fitted'.", or_rates=True)
        fitted = self._fitted()
        count = self._chains * self._draws
        offset, lacking = np.zeros((count, *grid.deaths.shape[:3], 1)), 0
        for population, sex in np.ndindex(grid.deaths.shape[:2]):
            usable = grid.mask[population, sex].any(axis=0) & ~np.isin(grid.years, structure.shock_years)
            year = np.flatnonzero(usable)[-1]
            deaths, exposure = grid.deaths[population, sex, :, year], grid.exposure[population, sex, :, year]
            seen = deaths > 0
            lacking += int((~seen).sum())
            observed = structure.spec.link.predictor(deaths[seen] / exposure[seen])
            for draws in np.array_split(np.arange(count), -(-count // 500)):
                last = fitted.predictor(draws, population, sex)[:, seen, year]
                offset[draws[:, None], population, sex, np.flatnonzero(seen), 0] = observed - last
        if lacking:
            warn(
                f"{lacking} cells of the last observed year are masked or have no deaths, so those ages jump off from "
                "their fitted rates. For a small population, jump_off='fitted' is the safer choice."
            )
        return offset


def check_future_size(structure: Structure, horizon: int, draws: int, splines: int = 0) -> None:
    """`splines` are those of all the series' departures, which are held in single precision."""
    numbers = 3 * draws * sum(path.future(horizon).size for path in structure.paths.values())
    numbers += draws * splines * horizon // 2
    if numbers > MAX_NUMBERS:
        raise BayesmortError(
            f"{draws:,} paths over {horizon} years would need about {numbers * 8 / 1e9:.0f} GB, beyond the limit of "
            f"{MAX_NUMBERS * 8 / 1e9:.0f} GB. Use a shorter horizon, fewer draws or fewer series."
        )
