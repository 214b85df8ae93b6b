"""Rating factors: their estimates against a GLM's and the truth, and members placed by them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.book import rated
from tests.book.schemes import DRAWS, one_draw, scheme

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
BY = {"postcode": None, "pension": rated.EDGES}
REFERENCE = {"postcode": "C", "pension": "4000 to 12000"}


@pytest.fixture(scope="module")
def lives(nation):
    """Men alone. Nobody in the poorest postcode has a large pension."""
    rng = np.random.default_rng(1)
    lives = rated.people(40_000, rng).assign(sex="male", ill_health="no")
    lives = lives[lives["postcode"].isin([*"ACE"]) & ((lives["postcode"] != "A") | (lives["pension"] < 12_000))]
    national = one_draw(nation.rates).sel(year=slice(2007, None))
    return rated.followed(lives, national, rated.multiplier(lives), rng).drop(columns="ill_health")


@pytest.fixture(scope="module")
def experience(lives):
    return bm.read_records(lives, by=BY, end=2012)


@pytest.fixture(scope="module")
def book(nation, experience):
    return nation.book(experience, seed=1)


def test_confounded_factors_are_told_apart(book, experience, nation):
    found = book.factors(reference=REFERENCE)
    assert found["pension"].values.tolist() == ["under 4000", "4000 to 12000", "12000 and over"]
    for name, (estimate, error) in rated.poisson_glm(nation, experience, REFERENCE).items():
        logs, truth = np.log(found[f"{name}_factor"]).mean(DRAWS), rated.TRUTH[name][:: 1 + (name == "postcode")]
        assert (abs(logs - estimate) <= error + 1e-9).all()
        assert (abs(logs - np.log(truth)) <= 3 * error + 1e-9).all()
    crosses = book.plot_factors(reference=REFERENCE).axes[1].lines[-1].get_xdata()
    assert crosses[0] / crosses[2] > 1.1 * 1.15 / 0.8


def test_the_display_and_the_chart_weigh_groups_by_their_amounts_as_the_table_does(nation, lives):
    book = nation.book(bm.read_records(lives, by=BY, end=2012, weight="amounts"), priors="flat")
    shown = float(repr(book).split("  male  ")[1].split()[0])
    assert shown == pytest.approx(book.actual_over_expected("sex")["fitted"].item(), abs=0.003)
    crosses, crude = book.plot_factors().axes[0].lines[-1].get_xdata(), book.actual_over_expected("postcode")["ratio"]
    np.testing.assert_allclose(crosses, crude / book.actual_over_expected(None)["ratio"].item())


def test_flat_priors_give_a_poisson_glm(nation, experience, tmp_path):
    nation.book(experience, priors="flat").save(tmp_path / "flat.nc")
    logs = np.log(bm.load_book(tmp_path / "flat.nc").factors(reference=REFERENCE))
    for name, (estimate, error) in rated.poisson_glm(nation, experience, REFERENCE).items():
        np.testing.assert_allclose(logs[f"{name}_factor"].mean(DRAWS), estimate, atol=0.005)
        np.testing.assert_allclose(logs[f"{name}_factor"].std(DRAWS), error, rtol=0.1, atol=1e-9)


def test_an_effect_may_fade_with_age(nation):
    national, names = one_draw(nation.rates).sel(year=slice(2009, None), sex=["male"]), ["under 5", "5 and over"]
    gap = xr.DataArray([0.0, -0.5], [("population", names)]) * (110 - national["age"]) / 50
    data = scheme(national, 200_000, gap, np.random.default_rng(1), names)
    book = nation.book(data.with_groups(size=dict(zip(names, names, strict=True))))
    for age in (65, 90):
        found = book.factors(age, {"size": "under 5"})["size_factor"].mean(DRAWS)
        assert found[1] == pytest.approx(np.exp(-0.5 * (110 - age) / 50), rel=0.05)


@pytest.mark.slow
def test_members_are_placed_by_their_own_columns_even_where_nobody_was(book, tmp_path):
    book.save(tmp_path / "book.nc")
    forecast = bm.load_book(tmp_path / "book.nc").forecast(1)
    members = pd.DataFrame({"sex": "male", "age": 85, "Postcode": [*"ACE"], "amount": [12_000, 3999, 4000]})
    annuities = book.forecast(1).annuity(85).squeeze("sex", drop=True)
    own = annuities.sel(population=["A/12000 and over", "C/under 4000", "E/4000 to 12000"])
    expected = own.values @ members["amount"].to_numpy()
    np.testing.assert_allclose(forecast.portfolio(members), expected, rtol=1e-6)
    named = members.drop(columns="Postcode").assign(population=own["population"].values)
    np.testing.assert_allclose(forecast.portfolio(named), expected, rtol=1e-6)
    parts = members.iloc[[0, 0, 1, 2]].assign(id=[1, 1, 2, 3], amount=[9000, 3000, 3999, 4000])
    np.testing.assert_allclose(forecast.portfolio(parts), expected, rtol=1e-6)
    for changed, message in (
        (members.assign(Postcode=[*"ACZ"]), "row 3.*Unknown postcode 'Z'"),
        (members.assign(Postcode=["A", "", "E"]), "postcode is empty"),
        (members.drop(columns="Postcode"), "add 'postcode'"),
    ):
        with pytest.raises(bm.BayesmortError, match=message):
            forecast.portfolio(changed)


def test_a_spouse_may_have_labels_of_their_own(book):
    forecast = book.forecast(1)
    member = {"sex": "male", "age": 88, "amount": 10, "postcode": "A", "spouse_sex": "male", "spouse_age": 88}
    same, richer = (
        forecast.portfolio(member | {"spouse_fraction": 1} | own).mean() for own in ({}, {"spouse_postcode": "E"})
    )
    assert richer > 1.05 * same


def test_a_column_of_populations_is_a_factor_beside_the_others(lives):
    groups = bm.read_records(lives[:500].rename(columns={"postcode": "population"}), by={"pension": [4000]}).groups
    assert {name: set(own.values) for name, own in groups.items()} == {
        "population_label": {*"ACE"},
        "pension": {"under 4000", "4000 and over"},
    }


@pytest.mark.slow
def test_experience_above_the_nations_top_age_is_used(nation, denmark):
    truth = one_draw(nation.rates).sel(year=slice(2008, None))
    data = scheme(truth, 300_000, np.log(0.8), np.random.default_rng(1))
    younger = bm.model("cbd").fit(denmark.sel(age=slice(60, 84)), method="mle")
    book = younger.book(data)
    assert book.data.deaths.sum() == data.deaths.sum()
    assert book.actual_over_expected(None)["ratio"].item() == pytest.approx(0.8, rel=0.03)
    # The nation's closure misses the true rates above 84, which only the older lives can show.
    lived = [
        own.annuity(80, 0, 2012, kind="period").mean().item()
        for own in (
            nation.book(data).forecast(1),
            book.forecast(1),
            younger.book(data.sel(age=slice(60, 84))).forecast(1),
        )
    ]
    assert abs(lived[1] - lived[0]) < abs(lived[2] - lived[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"reference": {"postcode": "Z"}}, "Unknown postcode"), ({"reference": "C"}, "a dict"), ({"age": 20}, "age")],
)
def test_bad_arguments_are_refused(book, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        book.factors(**arguments)
