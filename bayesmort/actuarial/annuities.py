"""Annuities and assurances of 1, on lives of whole ages."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.valuation import Basis, Valuation
from bayesmort.demography.annuities import Payments
from bayesmort.demography.arguments import among, one_of, plain
from bayesmort.demography.streams import FOREVER, NOBODY, TIMINGS, Mortality
from bayesmort.forecast.blocks import SERIES_DIMS
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid
from bayesmort.io.readers import labels

_BOTH = {"second": 1}
_STATUSES: dict[str, list[dict[str, int]]] = {
    "last_survivor": [{"first": 0}, {"first": 1}, _BOTH | {"amount": -1}],
    "joint": [_BOTH],
    "reversionary": [{"first": 1}, _BOTH | {"amount": -1}],
}


def streams_of(payments: Payments, *parts: Mapping[str, float]) -> pd.DataFrame:
    """A stream on these terms, of 1 a year to the first life, for each part's changes to it."""
    terms = {
        "amount": 1.0,
        "first": 0,
        "second": NOBODY,
        "start": payments.deferred,
        "end": payments.end or FOREVER,
        "escalation": payments.escalation,
        "frequency": payments.frequency,
        "timing": list(TIMINGS).index(payments.timing),
    }
    return pd.DataFrame([{**terms, **part} for part in parts or [{}]])


def to_each_life(
    basis: Basis, streams: pd.DataFrame, ages: Sequence[object], percents: Sequence[float] | np.ndarray = (100,)
) -> xr.DataArray:
    """(chain, draw, population, sex, age, percent): what the streams are worth to each such life alone."""
    kinds = {dim: basis.projection.data.mask[dim].values for dim in SERIES_DIMS}
    kinds["age"] = np.array([age_grid(basis.projection).starting_age(plain(age)) for age in ages])
    kinds["percent"] = np.array(percents)
    lives = pd.MultiIndex.from_product(kinds.values(), names=kinds).to_frame(index=False)
    valuation = Valuation(basis, streams, lives.assign(until=FOREVER, end=streams["end"].max()))

    def apart(every: Mortality) -> list[np.ndarray]:
        alone = zip(every.row, every.scale, strict=True)
        return [valuation.valuer.value(Mortality.of(every.paths[:, row, None]).times(scale)) for row, scale in alone]

    return valuation.labelled(valuation.over_draws(apart), "annuity", **kinds)


def annuity(basis: Basis, age: int, payments: Payments, *parts: Mapping[str, float]) -> xr.DataArray:
    values = to_each_life(basis, streams_of(payments, *parts), [age])
    words = {"lives": f"age {values['age'].item()}", "payments": payments.describe()}
    return values.isel(age=0, percent=0, drop=True).assign_attrs(words)


def assurance(basis: Basis, age: int, cover: Payments, endowment: bool) -> xr.DataArray:
    """Each period pays at its end to a life who began it, less the same to one who also ended it."""
    if not isinstance(endowment, bool | np.bool_) or (endowment and cover.end is None):
        raise BayesmortError("endowment=True pays 1 to a life who survives the term, so it needs a term= in years.")
    earned = list(TIMINGS).index("earned")
    parts: list[dict[str, float]] = [{"amount": cover.frequency, "timing": earned}, {"amount": -cover.frequency}]
    if endowment and cover.term and cover.end:
        parts.append({"amount": (1 + cover.escalation) ** (cover.term - 1), "frequency": 1, "start": cover.end - 1})
    period = {1: "year", 4: "quarter", 12: "month"}.get(cover.frequency, f"1/{cover.frequency} year")
    terms = [f"paid at the end of the {period} of death", *cover.describe().split(", ")[2:]]
    values = annuity(basis, age, cover, *parts).rename("assurance")
    return values.assign_attrs(payments=", ".join(terms + ["or on survival"] * bool(endowment)))


def joint_annuity(basis: Basis, first: object, second: object, status: str, payments: Payments) -> xr.DataArray:
    streams = streams_of(payments, *_STATUSES[one_of("status", status, _STATUSES)])
    given = [_life(first, basis.projection, "the first life"), _life(second, basis.projection, "the second life")]
    lives = pd.DataFrame(given).assign(percent=100, until=FOREVER, end=streams["end"].max())
    valuation = Valuation(basis, streams, lives).warn_if_independent("joint-life value")
    who = " and ".join("{population} {sex} aged {age}".format_map(life) for life in given)
    values = valuation.labelled(valuation.values(), "annuity")
    return values.assign_attrs(lives=f"{who}, {status.replace('_', ' ')}", payments=payments.describe())


def _life(life: object, projection: Projection, what: str) -> dict[str, object]:
    """The age, population and sex of one life, given as a mapping."""
    if not isinstance(life, Mapping) or "age" not in life or any(np.ndim(value) for value in life.values()):
        raise BayesmortError(f"Give {what} as a dict such as {{'sex': 'male', 'age': 67}}, not {life!r}.")
    among(f"key of {what}", life, (*SERIES_DIMS, "age"))
    found: dict[str, object] = {"age": age_grid(projection).starting_age(plain(life["age"]))}
    for dim in SERIES_DIMS:
        valid = projection.data.deaths[dim].values.tolist()
        if dim not in life and len(valid) > 1:
            raise BayesmortError(f"The forecast has {dim} {', '.join(valid)}, so {what} must say which: add {dim!r}.")
        label = str(life.get(dim, valid[0]))
        found[dim] = one_of(f"{dim} of {what}:", (dim == "sex" and labels.sex(label)) or label, valid)
    return found
