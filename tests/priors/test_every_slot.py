"""Every prior of every model can be typed back as it is printed, and can be fixed."""

import html
import re
from functools import cache

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.backends.native.tape import record
from bayesmort.inference.posterior import Posterior
from bayesmort.modelling.parameters.notation import SMOOTH
from bayesmort.modelling.structure.joint import Joint
from tests.cases import CATALOGUE, OPTIONS, case, denmark, quiet, short_fit

CASES = [*CATALOGUE, *OPTIONS]


@cache
def default_joint(name):
    model, data = case(name)
    return model._joint(data)


def with_priors(name, priors):
    """On the same pilot, which no prior changes."""
    model, _, options = OPTIONS.get(name, (name, 2, {}))
    changed = bm.model(model, **options | {"priors": options.get("priors", {}) | priors})
    return Joint(changed._structure(case(name)[1]), default_joint(name).pilot, default_joint(name).held)


def log_priors(joint, points):
    posterior = Posterior(joint)
    return np.array([joint.log_prior(NUMPY, posterior.values(NUMPY, point)[0]) for point in points])


def near_the_start(joint, count=3):
    start = Posterior(joint).start()
    return start + np.random.default_rng(0).normal(0, 0.3, (count, len(start)))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.many_cases
def test_printed_priors_typed_back_give_the_same_density_and_no_warning(name):
    joint = default_joint(name)
    points = near_the_start(joint)
    for printed in (case(name)[0].priors, joint.priors_in_force()):
        again = with_priors(name, printed)
        np.testing.assert_allclose(log_priors(again, points), log_priors(joint, points), rtol=1e-7, atol=1e-4)
        assert again.priors_in_force().keys() == joint.priors_in_force().keys()


def test_the_displays_print_the_priors_as_they_can_be_typed():
    model = bm.model("lee_carter")
    fit = short_fit(model, denmark(), method="laplace")
    for thing in (model, fit):
        for shown in (repr(thing), html.unescape(re.sub("<[^>]*>", " ", thing._repr_html_()))):
            assert all(text in shown for text in thing.priors.values())
    again = short_fit(bm.model("lee_carter", priors=fit.priors), denmark(), method="laplace")
    np.testing.assert_allclose(again.parameters["kappa_drift"], fit.parameters["kappa_drift"], atol=1e-4)


def fixed_at(joint, name):
    """A value that the parameter may well have."""
    slot = joint.structure.priors.slots[name]
    if slot.only == "LKJ":
        return 0.0 if name.endswith("_corr") and not name.endswith("series_corr") else 0.3
    if name in joint.pilot and str(slot.stated) == SMOOTH:
        variable = next(v for v in joint.structure.factors if v.name == name)
        return variable.public(np.broadcast_to(joint.pilot[name], variable.shape))
    return {"dispersion": 500.0}.get(name, -0.01 if name.endswith(("drift", "mean")) else 0.4)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_each_parameter_can_be_fixed(name):
    default = default_joint(name)
    slots = [slot for slot in default.priors_in_force() if slot != "memberships"]
    fixed = {slot: {"dist": "Fixed", "value": fixed_at(default, slot)} for slot in slots}
    for chosen in (*({slot: fixed[slot]} for slot in slots), fixed):
        joint = with_priors(name, chosen)
        posterior = Posterior(joint)
        values = posterior.values(NUMPY, near_the_start(joint, 1)[0])[0]
        assert np.isfinite(joint.log_prior(NUMPY, values))
        values |= {key: value for path in joint.paths for key, value in path.process.fixed.items()}
        variables = {variable.name: variable for variable in default.variables}
        for slot, table in chosen.items():
            value = variables[slot].public(values[slot]) if np.ndim(table["value"]) else values[slot]
            np.testing.assert_allclose(value, table["value"], atol=1e-12)
    density, gradient = record(posterior.log_density, len(posterior.start()))(posterior.start())
    assert np.isfinite(density) and np.isfinite(gradient).all()


@pytest.mark.parametrize("name", ["lee_carter", "two_correlations", "common_shock", "smooth_trend", "m7"])
def test_fixing_a_parameter_conditions_the_density_on_it(name):
    default = default_joint(name)
    ages = {term.age.name for term in default.structure.terms}
    # The smooth default of a local trend's drift is a density of other variables, and so is left out.
    slots = [slot for slot, text in default.priors_in_force().items() if not text.startswith(("Fixed", SMOOTH))]
    for slot in set(slots) - ages:
        joint = with_priors(name, {slot: {"dist": "Fixed", "value": fixed_at(default, slot)}})
        gaps = []
        for point in near_the_start(joint):
            values = Posterior(joint).values(NUMPY, point)[0]
            values |= {key: value for path in joint.paths for key, value in path.process.fixed.items()}
            gaps.append(joint.log_prior(NUMPY, values) - default.log_prior(NUMPY, values))
        assert np.ptp(gaps) < 1e-6, slot


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_every_model_fits_and_forecasts_with_all_its_processes_fixed(name, tmp_path):
    default, (_, data) = default_joint(name), case(name)
    slots = default.priors_in_force().keys() - {variable.name for variable in default.structure.factors}
    priors = {slot: {"dist": "Fixed", "value": fixed_at(default, slot)} for slot in slots}
    fit = short_fit(bm.model(name, priors=priors), data, method="laplace", draws=10)
    fit.save(tmp_path / "fit.nc")
    with quiet():
        rates, again = (one.forecast(2).rates.values for one in (fit, bm.load(tmp_path / "fit.nc")))
    assert np.isfinite(rates).all() and (rates == again).all()


def test_a_fixed_drift_and_volatility_give_the_random_walks_own_fan():
    priors = {"kappa_drift": "Fixed(value=-0.025, units='predictor')", "kappa_sigma": "Fixed(value=0.3)"}
    fit = bm.model("lee_carter", "negative_binomial", priors=priors).fit(denmark(sex=("male",)), seed=1, tune=100)
    assert fit.diagnostics().ok
    moved = fit.forecast(25).terms["kappa_future"].isel(future_year=-1) - fit.parameters["kappa"].isel(year=-1)
    assert moved.mean() == pytest.approx(25 * -0.025 * 12, abs=0.1)
    assert moved.std() == pytest.approx(0.3 * 5, rel=0.05)


def test_smooth_trends_drift_can_be_fixed_for_the_long_run():
    model = bm.model("smooth_trend", priors={"kappa_drift": {"dist": "Fixed", "value": -0.02}})
    fit = short_fit(model, denmark(sex=("male",)), method="laplace", draws=500)
    log_rates = np.log(fit.forecast(100).rates.isel(year=[59, 99])).mean(["chain", "draw", "age"]).squeeze()
    assert float(log_rates[1] - log_rates[0]) / 40 == pytest.approx(-0.02, abs=0.001)


def test_a_fixed_age_factor_is_used_as_given():
    data = denmark(sex=("male",))
    flat = short_fit(bm.model("lee_carter", priors={"beta": "Fixed(value=1)"}), data, method="laplace")
    assert (flat.parameters["beta"] == 1).all()
    mean_log_rate = np.log(data.rates).mean("age").squeeze()
    found = flat.parameters["kappa"].mean(["chain", "draw"]).squeeze()
    np.testing.assert_allclose(found, mean_log_rate - mean_log_rate.mean(), atol=0.025)
    assert flat.priors["kappa_drift"] == "Normal(mu=0, sigma=0.05)"


def test_fixed_correlations_among_factors_take_their_values():
    priors = {"kappa2_corr": "Fixed(value=0.5)", "kappa3_corr": "Fixed(value=-0.2)"}
    joint = with_priors("m7", priors)
    values = Posterior(joint).values(NUMPY, near_the_start(joint, 1)[0])[0]
    np.testing.assert_allclose(values["kappa2_corr"], 0.5)
    np.testing.assert_allclose(values["kappa3_corr"], -0.2)


@pytest.mark.parametrize(
    ("name", "priors", "message"),
    [
        ("m7", {"kappa3_corr": "Fixed(value=0.2)"}, "if 'kappa2_corr' is fixed too"),
        ("two_correlations", {"kappa1_series_corr": "Fixed(value=-0.5)"}, "No correlation matrix"),
        ("lee_carter", {"beta": "Fixed(value=[1, 2])"}, "age: 7"),
        ("lee_carter", {"kappa_sigma": "Fixed(value=0)"}, "strictly between 0 and inf"),
        ("fuzzy_cae", {"memberships": "Fixed(value=0.5)"}, "option memberships="),
    ],
)
def test_what_cannot_be_fixed_says_why(name, priors, message):
    with pytest.raises(bm.BayesmortError, match=message):
        with_priors(name, priors)
