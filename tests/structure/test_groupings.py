"""A term that varies by a grouping of the populations, against planted truth and against models that are the same."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.structure.blocks import best_split, order
from tests.cases import panel, short_fit
from tests.modelling.test_same_density import assert_same_density

AGES, YEARS, SERIES = np.arange(60, 66), np.arange(2000, 2015), ["population", "sex"]
# Out of order, and of unequal sizes.
REGIONS = {"a": "south", "b": "north", "c": "south", "d": "north", "e": "south"}
DRIFTS = {"south": -0.03, "north": -0.01}
REGIONAL = """
[terms.level]
age = { name = "alpha", by = ["population", "sex"] }
[terms.trend]
age = { name = "beta", by = ["region"] }
period = { name = "kappa", by = ["region"] }
"""


def model(*terms, level=SERIES, **keys):
    """Each term is its age factor's `by`, or None for a constant, then its period's `by` and any process."""
    tables = {"level": {"age": {"name": "alpha", "by": level}}}
    for number, (age, by, *process) in enumerate(terms):
        period = {"name": f"k{number}", "by": by, "process": process[0] if process else "random_walk"}
        tables[f"t{number}"] = {"period": period} | ({} if age is None else {"age": {"name": f"b{number}", "by": age}})
    return bm.Model(parse({"name": "mine", "terms": tables, **keys}))


@cache
def planted(count=0):
    """Of the REGIONS, or of so many populations in six regions."""
    rng, regions = np.random.default_rng(0), {f"p{at}": f"r{at % 6}" for at in range(count)} or REGIONS
    trends = {name: rng.normal(DRIFTS.get(name, -0.02), 0.004, len(YEARS)).cumsum() for name in regions.values()}
    logs = np.array([rng.normal(-4, 0.2) + 0.1 * (AGES[:, None] - 60) + trends[name] for name in regions.values()])
    labels = {"population": list(regions), "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(1e6 * np.exp(logs))[:, None].astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e6)).with_groups(region=regions)


@pytest.mark.parametrize("method", ["mle", "laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_each_population_follows_its_regions_trend_also_when_saved(method, tmp_path):
    (tmp_path / "regional.toml").write_text(REGIONAL)
    fit = short_fit(bm.model(tmp_path / "regional.toml", departures=False), planted(), method=method, draws=300)
    assert fit.parameters["kappa"].dims == ("chain", "draw", "region", "year")
    drifts = fit.parameters["kappa_drift"].mean(["chain", "draw"]) / len(AGES)
    np.testing.assert_allclose(drifts.sel(region=list(DRIFTS)), list(DRIFTS.values()), atol=0.003)
    steps = np.log(fit.forecast(10).rates).diff("year").load()
    np.testing.assert_allclose(
        steps.mean(set(steps.dims) - {"population"}), [*map(DRIFTS.get, REGIONS.values())], atol=0.003
    )
    np.testing.assert_allclose(steps.sel(population="b"), steps.sel(population="d"), atol=1e-12)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bm.load(tmp_path / "fit.nc").forecast(3).rates, fit.forecast(3).rates)


@pytest.mark.parametrize("age", [["population"], ["region"], None])
def test_regions_that_share_nothing_are_fitted_as_if_alone(age):
    whole = model((age, ["region"])).fit(planted(), method="mle")
    alone = model((age and [dim for dim in age if dim != "region"], [])).fit(
        planted().sel(population=["b", "d"]), method="mle"
    )
    np.testing.assert_allclose(whole.rates.sel(population=["b", "d"]), alone.rates, rtol=1e-6)
    for name in ("k0", "k0_drift", "k0_sigma"):
        np.testing.assert_allclose(whole.parameters[name].sel(region="north"), alone.parameters[name], atol=1e-5)


def test_a_point_fit_gives_each_level_of_a_hierarchy_the_mean_of_those_below():
    nested = model((None, []), (None, ["region"], "ar1"), (None, ["population"], "ar1"))
    fit = short_fit(nested, planted(), method="mle")
    np.testing.assert_allclose(fit.rates, model((None, ["population"])).fit(planted(), method="mle").rates, rtol=1e-6)
    np.testing.assert_allclose(fit.parameters["k1"].sum("region"), 0, atol=1e-9)
    np.testing.assert_allclose(fit.parameters["k2"].groupby(planted().groups["region"]).sum(), 0, atol=1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        [(["population", "sex"], ["region"])],
        *(
            pytest.param(terms, marks=pytest.mark.slow)
            for terms in (
                [(["region"], ["population", "sex"])],
                [(["region"], [])],
                [([], []), (["region", "sex"], ["region", "sex"], "ar1")],
                [(None, []), (None, ["region"], "ar1"), (None, SERIES, "ar1")],
            )
        ),
    ],
)
def test_the_pymc_model_has_the_samplers_density(terms):
    data = panel(3, ages=4, years=7).with_groups(region={"P0": "x", "P1": "y", "P2": "x"})
    assert_same_density(model(*terms, shocks=[2009]), data)
    assert model(*terms).build(data, horizon=2, rates=True).coords["region"] == ("x", "y")


def test_the_blocks_follow_the_grouping_and_their_padding_changes_nothing():
    """Each region is fitted as it would be alone, though one has a population fewer than the others."""
    data, regional = planted(11), model((["region"], ["region"]), likelihood="poisson")
    structure = regional._structure(data)
    ordering = order(structure.factors, structure.grid, best_split(structure.factors, structure.grid))
    assert (ordering.count, ordering.shared, len(ordering.padding)) == (6, 0, len(AGES))
    whole, alone = (
        short_fit(regional, one, method="laplace", draws=1000).parameters.sel(region="r5")
        for one in (data, data.sel(population="p5"))
    )
    for name in ("k0", "b0", "k0_drift"):
        spread = alone[name].std(["chain", "draw"])
        assert (abs((whole[name] - alone[name]).mean(["chain", "draw"])) < 0.15 * spread).all()
        np.testing.assert_allclose(whole[name].std(["chain", "draw"]), spread, rtol=0.15)


@pytest.mark.parametrize(
    ("terms", "method", "message"),
    [
        ([(None, ["regoin"])], "laplace", r"Did you mean 'region'.*with_groups"),
        ([(None, ["region", "population"])], "laplace", "'population' or one grouping"),
        ([(["state"], ["region"])], "laplace", "one grouping"),
        ([(None, ["region"]), (None, ["population"])], "laplace", "one can absorb the other"),
        ([(["region"], []), (["population"], [])], "laplace", "part the populations in different ways"),
        ([(None, ["region"]), (None, ["state"], "ar1")], "mle", "Only priors can tell"),
    ],
)
def test_what_cannot_be_fitted_is_refused(terms, method, message):
    with pytest.raises(bm.BayesmortError, match=message):
        model(*terms).fit(planted().with_groups(state=dict.fromkeys(REGIONS, "one")), method=method)
