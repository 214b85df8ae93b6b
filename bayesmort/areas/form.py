"""Small areas as a `Form`: the model's terms are fitted to the nation, and a second stage shares its deaths out."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError, warn
from bayesmort.areas.nation import NATION, Pooled
from bayesmort.areas.projection import AreaProjection
from bayesmort.areas.shares import COEFFICIENTS, DISPERSION, LEVELS, as_dataset, fitted_shares
from bayesmort.areas.terms import Areas
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.continuation import MAX_NUMBERS, Choices
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.form import Fitter, Form
from bayesmort.forecast.projection import Projection
from bayesmort.inference.ratios.draws import Draws
from bayesmort.inference.sampler.diagnostics import diagnose_chains
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.structure.predictor import Structure

if TYPE_CHECKING:
    import pymc as pm

_GROUP, _DRAWS_FOR_A_VARIANCE = "areas", 100


class NationStructure(Structure):
    """The nation's, which knows its `areas`."""

    fewest_years = 3

    def __init__(self, spec: Spec, data: MortalityData) -> None:
        self.areas = Areas(spec, data)
        super().__init__(spec, self.areas.pooled.data)

    def with_spec(self, spec: Spec) -> Structure:
        return NationStructure(spec, self.areas.data)


@dataclass(frozen=True, eq=False)
class AreaEstimate(Estimate):
    """The nation's estimate, with the areas' `ratios`, which have one draw for each of its own."""

    structure: NationStructure
    ratios: xr.Dataset = field(default_factory=xr.Dataset)

    @property
    def data(self) -> MortalityData:
        return self.structure.areas.data

    @property
    def parameters(self) -> xr.Dataset:
        own = self.ratios.drop_vars([COEFFICIENTS, DISPERSION]).transpose(*DRAW_DIMS, ...)
        return super().parameters.sel(population=NATION, drop=True).merge(own, join="exact", compat="equals")

    @property
    def later_stages(self) -> dict[str, xr.Dataset]:
        return super().later_stages | {_GROUP: self.ratios}

    def describe(self) -> dict[str, str]:
        return self.structure.areas.describe()

    @cached_property
    def draws(self) -> Draws:
        layer, coefficients = self.structure.areas.layer, self.ratios[COEFFICIENTS].values
        values = {name: self.ratios[name].values.ravel() for name in layer.priors}
        return Draws(coefficients.reshape(*layer.series, -1, layer.edges[-1]), values)

    @property
    def typical_noise(self) -> Noise:
        spec, dispersion = self.structure.spec, self.ratios[DISPERSION].values[..., None, None]
        return Noise(spec.likelihood, dict.fromkeys(spec.family.priors, dispersion))

    @cached_property
    def mean_rates(self) -> np.ndarray:
        areas = self.structure.areas
        ratios = np.exp(self.draws.coefficients.mean(axis=2) @ areas.layer.design.T).reshape(areas.grid.mask.shape)
        return super().mean_rates * ratios / np.sum(areas.pooled.weights * ratios, axis=0)

    @property
    def later_parameters(self) -> int:
        """The effective number: each cell's variance in log rate, times its expected deaths."""
        areas, some = self.structure.areas, self.draws.coefficients[:, :, :_DRAWS_FOR_A_VARIANCE]
        expected = (areas.grid.exposure * self.mean_rates).reshape(*areas.layer.series, -1)
        # What the areas have in common cancels in their rates.
        own = some - np.einsum("ps,psdc->sdc", expected.sum(axis=2) / expected.sum(axis=(0, 2)), some)
        each = (np.var(own[one] @ areas.layer.design.T, axis=0) @ expected[one] for one in np.ndindex(own.shape[:2]))
        return round(sum(each))


class SmallAreas(Form):
    structure_type = NationStructure
    edit_refusal = "They would reach only its nation. Add to the pm.Model that build gives, and use from_idata."

    def sampled_grid(self, grid: Grid, data: MortalityData) -> Grid:
        return Grid.of(Pooled(data.with_every_year().masked(~grid.mask)).data)

    def require_one_stage(self, what: str, mend: str) -> NoReturn:
        raise BayesmortError(f"{what} would be of the nation alone, and not of its areas. {mend}")

    def complete(self, model: "pm.Model", structure: NationStructure) -> None:  # type: ignore[override]
        from bayesmort.areas.pymc_terms import add_areas

        add_areas(model, structure.areas, structure.spec.family)

    def estimate(self, structure: NationStructure, run: Fitter) -> Estimate:  # type: ignore[override]
        areas = structure.areas
        size, nation = np.prod(areas.layer.series) * areas.layer.edges[-1], super().estimate(structure, run)
        # They are held in single precision.
        if (numbers := size * np.prod(nation.sizes) / 2) > MAX_NUMBERS:
            raise BayesmortError(f"The areas' draws would need about {numbers * 8 / 1e9:,.0f} GB. Use fewer draws.")
        if COEFFICIENTS in nation.posterior:
            ratios, faults = _imported(areas, nation)
        else:
            ratios, faults = fitted_shares(areas, nation.sizes, nation.record.seed)
        for fault in faults:
            warn(f"{self.spec.name}: {fault}")
        found, priors = nation.record.diagnostics, {name: str(one) for name, one in areas.layer.priors.items()}
        diagnostics = replace(found, problems=(*found.problems, *faults))
        record = replace(nation.record, diagnostics=diagnostics, priors=nation.record.priors | priors)
        posterior = nation.posterior.drop_vars([COEFFICIENTS, LEVELS], errors="ignore")
        return _with_ratios(replace(nation, record=record, posterior=posterior), ratios)

    def restored(self, estimate: Estimate, saved: xr.DataTree) -> Estimate:
        return _with_ratios(super().restored(estimate, saved), saved[_GROUP].to_dataset())

    def project(self, estimate: AreaEstimate, choices: Choices) -> Projection:  # type: ignore[override]
        nation = super().project(estimate, choices)
        return AreaProjection(nation, estimate.structure.areas, estimate.draws, estimate.ratios[DISPERSION])


def _with_ratios(nation: Estimate, ratios: xr.Dataset) -> AreaEstimate:
    return AreaEstimate(**{one.name: getattr(nation, one.name) for one in fields(Estimate)}, ratios=ratios)


def _imported(areas: Areas, nation: Estimate) -> tuple[xr.Dataset, list[str]]:
    """From another sampler's draws of the `pm.Model`."""
    posterior, layer, count = nation.posterior, areas.layer, int(np.prod(nation.sizes))
    if list(posterior.indexes.get("area", ())) != areas.grid.populations.tolist():
        raise BayesmortError("These draws are of other areas. Give the data that model.build was given.")

    def by_series(name: str) -> np.ndarray:
        return np.moveaxis(posterior[name].values.reshape(count, -1, layer.series[1], layer.edges[-1]), 0, 2)

    values = {name: posterior[name].values.ravel() for name in layer.priors}
    draws = Draws(by_series(COEFFICIENTS), values, by_series(LEVELS) if layer.loadings else np.empty(0))
    ratios = as_dataset(areas, draws, float(np.median(posterior.get(DISPERSION, np.inf))), nation.sizes)
    judged = ratios.drop_vars([COEFFICIENTS, DISPERSION]).transpose(*DRAW_DIMS, ...)
    found = diagnose_chains({str(name): one.values for name, one in judged.items()}, np.zeros(nation.sizes, bool))
    return ratios, list(found.problems)
