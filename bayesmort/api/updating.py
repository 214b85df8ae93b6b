"""Fitting a fit's model again, to data that reach further."""

import json

import bayesmort
from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.record import TUNED
from bayesmort.modelling.spec.parsing import parse


def updated(estimate: Estimate, data: MortalityData, progressbar: bool, cores: int | None) -> "bayesmort.Fit":
    """The defaults are settled afresh, since the new years may hold a shock."""
    record, (chains, draws) = estimate.record, estimate.sizes
    if record.is_extended:
        raise BayesmortError(
            "This fit was edited or sampled in PyMC, and keeps none of that code. Fit its model to the new data."
        )
    settings = {
        name: own for name, own in record.settings.items() if name in ("horizon", "tune", "target_accept", "engine")
    }
    if estimate.is_bayesian:
        settings |= {"chains": chains, "draws": draws}
    start = (record.settings.get("scale_mode") or {}) | {TUNED: record.settings.get(TUNED, [])}
    # By its public name, because a `Model` makes fits and so cannot be imported by one.
    model = bayesmort.Model(parse(json.loads(estimate.given_model)), start)
    data = _like(estimate.data, data)
    return model.fit(data, seed=record.seed, method=record.method, progressbar=progressbar, cores=cores, **settings)


def _like(fitted: MortalityData, data: MortalityData) -> MortalityData:
    """The same selection, from the same first year."""
    labels = {dim: fitted.mask[dim].values.tolist() for dim in CELL_DIMS}
    years = labels.pop("year")
    for dim, wanted in (labels | {"year": [years[0], years[-1]]}).items():
        if lacking := [label for label in wanted if label not in data.mask.indexes[dim]]:
            raise BayesmortError(
                f"The new data lack the fit's {dim} {listed(lacking)}. Give the whole record, earlier years included; "
                "for another selection, use Model.fit."
            )
    same_ages = data.mask["age"].values.tolist() == labels["age"]
    ages = {} if same_ages else {"age": labels["age"]}
    data = data.sel(population=labels["population"], sex=labels["sex"], year=slice(years[0], None), **ages)
    if not data.age_widths.equals(fitted.age_widths) or (data.weights == 1).all() != (fitted.weights == 1).all():
        raise BayesmortError("The new data's age groups or weights are not the fit's. Group and balance them alike.")
    return data
