import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:.*(overdispersed|Laplace)")
MEMBERS = pd.DataFrame({"sex": "male", "age": [70, 81], "amount": [1000.0, 500.0]})
QUICK = {"method": "laplace", "draws": 50, "chains": 2, "seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def fits():
    whole = bm.datasets.denmark().sel(year=slice(1980, 2012))
    data, model = whole.sel(sex="male", age=slice(70, 89), year=slice(1995, 2012)), bm.model("lee_carter")
    old = model.fit(data.sel(year=slice(None, 2011)), **QUICK)
    return old, old.update(whole, progressbar=False), model.fit(data, **QUICK)


def test_an_update_is_a_fresh_fit_of_the_same_selection(fits):
    old, updated, fresh = fits
    assert updated.data.fingerprint() == fresh.data.fingerprint()
    np.testing.assert_allclose(*(fit.rates.mean(["chain", "draw"]) for fit in (updated, fresh)), rtol=2e-3)
    with pytest.raises(bm.BayesmortError, match="lack the fit's year 1995"):
        old.update(fresh.data.sel(year=slice(2010, 2012)))


@pytest.mark.parametrize(("method", "errors"), [("nuts", 1), ("laplace", 0.3)])
@pytest.mark.slow
def test_an_update_differs_from_a_fresh_fit_by_less_than_independent_draws_would(fits, method, errors):
    data, model, sizes = fits[2].data, bm.model("lee_carter"), QUICK | {"method": method, "draws": 800}
    updated = model.fit(data.sel(year=slice(None, 2011)), **sizes).update(data, progressbar=False)
    one, other = (fit.parameters["alpha"] for fit in (updated, model.fit(data, **sizes | {"seed": 2})))
    draws = ["chain", "draw"]
    assert updated.diagnostics().ok
    assert ((one.mean(draws) - other.mean(draws)) / one.std(draws)).std() < errors * np.sqrt(2 / 1600)
    np.testing.assert_allclose(one.std(draws), other.std(draws), rtol=0.2)


def test_a_saved_fits_update_treats_a_shock_that_only_the_new_years_hold(fits, tmp_path):
    data = fits[2].data
    later = bm.MortalityData(*(one.assign_coords(year=one["year"] + 9) for one in (data.deaths, data.exposure)))
    later = later.with_counts(later.deaths * (1 + 0.25 * (later.deaths["year"] >= 2020)), later.exposure)
    bm.model("lee_carter").fit(later.sel(year=slice(None, 2019)), method="mle", seed=1).save(tmp_path / "old.nc")
    assert str(bm.load(tmp_path / "old.nc").update(later)) == str(
        bm.model("lee_carter").fit(later, method="mle", seed=1)
    )


def test_equal_inputs_give_exactly_zero(fits):
    steps = bm.explain(fits[0].forecast(5), fits[0].forecast(9), MEMBERS, {1: 0.01, 10: 0.03}, date="2012-06-30")
    assert steps["change"].tolist() == [0] * 5


def test_members_who_die_as_expected_leave_only_time_and_interest(unchanging):
    forecast, curve = unchanging(), {1: 0.01, 3: 0.04}
    alive = 1 - forecast.death_probabilities.sel(sex="male", year=2020, age=[70, 81]).values[0, 0, 0]
    later = MEMBERS.assign(age=[71, 82], amount=MEMBERS["amount"] * alive)
    last = {"old_members": MEMBERS, "old_date": "2020-01-01", "old_interest": curve}
    steps = bm.explain(forecast, forecast, later, 0.02, date="2021-01-01", **last)
    before, after = (forecast.portfolio(*own).mean().item() for own in ((MEMBERS, curve, 2020), (later, 0.02, 2021)))
    time = (before - 1500) * 1.01 - before
    np.testing.assert_allclose(steps["change"], [time, 0, after - before - time, 0, 0], atol=1e-6)


def test_data_are_told_from_assumptions_and_the_steps_sum_to_the_change(fits):
    old, new = fits[0].forecast(5), fits[1].forecast(5, seed=2, long_term_rate=0.03)

    def value(forecast):
        return forecast.portfolio(MEMBERS, year=2013).mean().item()

    change = bm.explain(old, new, MEMBERS)["change"]
    assert change.sum() == pytest.approx(value(new) - value(old))
    assert change["new data"] == pytest.approx(value(fits[1].forecast(5)) - value(old))
    assert change["simulation"] == pytest.approx(value(new) - value(fits[1].forecast(5, long_term_rate=0.03)))
    other = fits[1].forecast(5, jump_off="observed")
    assert bm.explain(old, other, MEMBERS).index[-1] == "new data and model"
    told = bm.explain(old, other, MEMBERS, updated=fits[1].forecast(5))["change"]
    assert told["new data"] == pytest.approx(change["new data"])


@pytest.mark.slow
def test_the_error_of_a_step_is_its_spread_over_seeds(fits):
    data, steps = fits[2].data, []
    for seed in range(10):
        old = bm.model("lee_carter").fit(data.sel(year=slice(None, 2011)), **QUICK | {"seed": seed})
        new = old.update(data, progressbar=False)
        steps.append(bm.explain(old.forecast(1), new.forecast(1), MEMBERS).loc["new data"])
    steps = pd.DataFrame(steps)
    # Ten seeds give the spread to within about 45%. The error of independent draws is three times as large.
    assert 0.55 < steps["change"].std() / steps["monte_carlo_error"].mean() < 1.45


def test_draws_that_are_not_centred_keep_their_whole_error(make_forecast):
    old, new = (make_forecast(draws=200, spread=spread) for spread in (0.005, 0.01))
    moves = new.portfolio(MEMBERS) - old.portfolio(MEMBERS)
    error = bm.explain(old, new, MEMBERS).loc["model and assumptions", "monte_carlo_error"]
    assert error == pytest.approx(moves.std().item() / np.sqrt(moves.size), rel=0.15)
