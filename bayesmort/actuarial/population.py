"""The population to come: a user's counts and rates, laid beside a forecast's life tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS, runs
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.actuarial.life_tables import LifeTables
from bayesmort.demography import cohort_component, tables
from bayesmort.demography.arguments import number_between
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.alignment import aligned
from bayesmort.forecast.blocks import DIMS, computed

type Numbers = xr.DataArray | pd.Series | pd.DataFrame

_LOWEST_OPEN_AGE, _MOST_FERTILE = 80, 0.6


def projected(
    life_tables: LifeTables,
    population: Numbers,
    flows: dict[str, Numbers | None],
    sex_ratio: float,
    open_age: bool | None,
    closure: Kannisto | None,
) -> xr.DataArray:
    """`Forecast.project`, whose fertility, migration and births are the `flows`."""
    labels = {dim: life_tables.rates[dim].values for dim in DIMS}
    start = _labelled("population", population, first := int(labels["year"][0]))
    given = {name: _labelled(name, flow, first) for name, flow in flows.items() if flow is not None}
    ages = _single_ages(start, int(labels["age"][0]))
    _check_births(given, ages, labels["sex"])
    columns, grid = life_tables.tabulated(int(ages[0]), "period", None, closure, single_years=True)
    if open_age is None and ages[-1] < _LOWEST_OPEN_AGE:
        raise BayesmortError(f"Say whether the population's top age is {ages[-1]} and over: open_age=True or False.")
    if ages[-1] > grid.ages[-1]:
        raise BayesmortError(
            f"The life tables end at {grid.label(-1)}. Sum the population's older ages into that group."
        )
    if open_age is False:
        start = start.reindex(age=(ages := grid.ages), fill_value=0)
    labels["age"] = ages
    alive = _laid("population", start, labels, DIMS[:5])
    migration = _laid("migration", given.get("migration"), labels, DIMS)
    boys = number_between("sex_ratio", sex_ratio, 0.5, 2, "1.05")
    shares = np.array([{"female": 1, "male": boys, "total": 1 + boys}[sex] for sex in labels["sex"]]) / (1 + boys)
    if (births := given.get("births")) is not None and "sex" not in births.coords:
        births = births * xr.DataArray(shares, {"sex": labels["sex"]})
    born = _laid("births", births, labels, (*DIMS[:4], "year"))
    fertility = _laid("fertility", given.get("fertility"), labels, (*DIMS[:3], "age", "year"), counts=False)
    mothers = (labels["sex"] == "female")[:, None, None]
    found = []
    for row in range(labels["population"].size):
        lived = computed(columns.sel(column="Lx").isel(population=row)).values / tables.RADIX
        own = migration[:, row], born[:, row], fertility[:, row, None] * mothers
        found.append(cohort_component.project(alive[:, row], lived.reshape(-1, *lived.shape[2:]), *own, shares))
    labels["year"] = np.append(labels["year"], labels["year"][-1] + 1)
    uncertain = ["mortality", *(name for name, flow in given.items() if "draw" in flow.dims)]
    facts = {
        "date": "1 January",
        "top age": f"{ages[-1]} and over",
        "uncertainty": f"of {' and '.join(uncertain)} alone",
    }
    people = np.stack(found, axis=1).reshape([own.size for own in labels.values()])
    return xr.DataArray(people, labels, DIMS, "people", facts)


def dependency_ratios(people: xr.DataArray, young: int = 15, old: int = 65) -> xr.Dataset:
    """Those under `young` (as `child`), those from `old` (as `old_age`) and both (`total`), per person in between.

    `people` is a result of `Forecast.project`; the sexes are summed.
    """
    young, old = whole_number("young", young, 1), whole_number("old", old, young + 1)
    if not isinstance(people, xr.DataArray) or not {0, young, old} <= set(
        people.coords.get("age", xr.DataArray([])).values
    ):
        raise BayesmortError(f"These ratios need a projected population with every age from 0 to {old} or more.")
    summed = [dim for dim in ("sex", "age") if dim in people.dims]
    child, working, aged = (
        people.sel(age=slice(*ages)).sum(summed) for ages in ((0, young - 1), (young, old - 1), (old, None))
    )
    return xr.Dataset({"child": child / working, "old_age": aged / working, "total": (child + aged) / working})


def _labelled(what: str, given: Numbers, first: int) -> xr.DataArray:
    if isinstance(given, pd.DataFrame):
        given = given.reset_index(drop=given.index.names == [None])
        dims = [dim for dim in DIMS if dim in given]
        if not dims or given.shape[1] != len(dims) + 1:
            raise BayesmortError(
                f"A table of {what} has any of the columns {', '.join(CELL_DIMS)}, and one of numbers."
            )
        given = given.set_index(dims).iloc[:, 0]
    if isinstance(given, pd.Series):
        if not given.index.is_unique:
            raise BayesmortError(f"The {what} has {given.index[given.index.duplicated()][0]} twice. Give it once.")
        given = given.rename_axis([name or "age" for name in given.index.names]).to_xarray()
    if not isinstance(given, xr.DataArray) or given.dtype.kind not in "iuf":
        raise BayesmortError(f"The {what} must be numbers in a labelled DataArray, a Series or a tidy DataFrame.")
    if what != "births" and ("age" not in given.indexes or given["age"].dtype.kind not in "iuf"):
        raise BayesmortError(f"The {what} must be by age, in whole numbers.")
    if what != "births" and (np.diff(np.sort(given["age"])) >= 4).sum() > given.sizes["age"] / 2:
        raise BayesmortError(f"The {what} is in groups of ages, and a projection steps by one year. Give single ages.")
    years = given["year"].values.ravel().tolist() if "year" in given.coords else [first]
    # A population may also be labelled by the 31 December before.
    if what == "population" and years not in ([first], [first - 1]):
        raise BayesmortError(
            f"The population is of {runs(years)}, and the projection starts on 1 January {first}. Give that day's."
        )
    return given.squeeze("year", drop=True) if what == "population" and "year" in given.dims else given


def _single_ages(people: xr.DataArray, first: int) -> np.ndarray:
    ages = np.arange(int(people["age"].min()), int(people["age"].max()) + 1)
    if ages[0] < first or ages.size != people.sizes["age"]:
        raise BayesmortError(
            f"The population has the ages {runs(people['age'])}, and the forecast's begin at {first}. Give an unbroken "
            "run of those, or fit younger ages."
        )
    return ages


def _check_births(given: dict[str, xr.DataArray], ages: np.ndarray, sexes: np.ndarray) -> None:
    if {"fertility", "births"} <= given.keys():
        raise BayesmortError("Give fertility or births, not both.")
    if {"fertility", "births"} & given.keys() and ages[0] > 0:
        raise BayesmortError("Births need a population and a forecast that begin at age 0.")
    if "fertility" in given and "female" not in sexes:
        raise BayesmortError(
            "Fertility is for each woman, and this forecast has no females. Give births= in its place."
        )
    if "fertility" in given and given["fertility"].max() > _MOST_FERTILE:
        raise BayesmortError(
            "Fertility is in births per woman in a year, such as 0.1. Divide rates per 1,000 by 1,000."
        )


def _laid(
    what: str, given: xr.DataArray | None, labels: dict[str, np.ndarray], dims: tuple[str, ...], counts: bool = True
) -> np.ndarray:
    """As (draw, *the other dims). Ages that it lacks have none, and its own draws are used in turn."""
    cells, size = {dim: labels[dim] for dim in dims[2:]}, labels["chain"].size * labels["draw"].size
    if given is None:
        return np.broadcast_to(0.0, (size, *map(len, cells.values())))
    for dim in ("population", "sex"):
        if counts and labels[dim].size > 1 and dim not in given.dims:
            raise BayesmortError(f"The {what} must be by {dim}, since the forecast has several.")
    if "age" in cells:
        if outside := set(given["age"].values.tolist()) - set(cells["age"].tolist()):
            raise BayesmortError(f"The {what} has the ages {runs(list(outside))}, which the population has not.")
        given = given.reindex(age=cells["age"], fill_value=0)
    if not counts and "sex" in given.coords:
        given = given.sel(sex="female", drop=True) if "sex" in given.dims else given.drop_vars("sex")
    values = aligned(
        what, given, cells, leading=DRAW_DIMS, of_years="Or leave out the dim, for the same in every year."
    )
    values = values.reshape(-1, *values.shape[2:])
    if not np.isfinite(values).all() or (what != "migration" and (values < 0).any()):
        raise BayesmortError(f"The {what} has missing or impossible values. Give 0 where there is none.")
    if len(values) == 1:
        return np.broadcast_to(values, (size, *values.shape[1:]))
    return values[np.arange(size) % len(values)]
