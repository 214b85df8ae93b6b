"""Age factors under a shared trend, which can grow without moving the fit."""

import numpy as np

import bayesmort as bm
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.coordinates.ages import age_coordinates
from bayesmort.inference.posterior import Posterior
from tests.cases import panel, short_fit
from tests.modelling.test_defaults import COVID, nation


def test_a_steeper_trend_leaves_the_other_series_products_alone():
    joint = bm.model("joint_k")._joint(panel(2, years=20))
    (change,), (effect,) = age_coordinates(joint, joint.start()), [one for one in joint.effects if one.term.pooled_dims]
    path, moved = joint.structure.paths[effect.term.name], []
    for steepness in (1, 1.5):
        free = joint.start()
        free[path.raw.name] = steepness * free[path.raw.name]
        change(NUMPY, free)
        moved.append(free[effect.raw.name])
    held = ~effect.unconstrained[..., 0].astype(bool)
    assert held.sum() == 1
    np.testing.assert_allclose(moved[1][held], moved[0][held], atol=1e-12)
    np.testing.assert_allclose(1.5 * moved[1][~held], moved[0][~held], atol=0.03 * np.abs(moved[0]).max())


def test_the_approximation_holds_where_the_excess_prior_is_tighter_than_the_data():
    old = bm.datasets.denmark().sel(age=slice(80, 90), year=slice(1985, 2009))
    struck = bm.MortalityData(old.deaths * (1 + 0.15 * (old.deaths["year"] >= 2007)), old.exposure)
    fit = short_fit(bm.model("lee_carter", pandemic=2007), struck, method="laplace")
    assert fit.diagnostics().approximation_error < 0.25


def test_a_moved_trend_leaves_the_rates_of_its_years_of_shock_alone():
    data = nation(COVID | {1990: 0.4})
    posterior = Posterior(bm.model("lee_carter")._joint(data))
    structure, point = posterior.joint.structure, posterior.start()
    moved = point.copy()
    moved[posterior.positions["kappa_raw"]] += 3 * np.random.default_rng(0).standard_normal((1, 2, 1, 42))
    before, after = (posterior.values(NUMPY, one)[0] for one in (point, moved))
    struck = np.isin(structure.grid.years, [1990, *COVID])
    trend = ((after["kappa"] - before["kappa"]) * before["beta"].swapaxes(-1, -2))[..., struck]
    whole = (structure.fitted_predictor(NUMPY, after) - structure.fitted_predictor(NUMPY, before))[..., struck]
    assert np.abs(whole).max() < 0.1 * np.abs(trend).max()
