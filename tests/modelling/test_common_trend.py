"""Li-Lee's forecast keeps the common trend, even where the likelihood would spend the common term on something else."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.cases import quiet, short_fit

AGES, YEARS = np.arange(60, 75), np.arange(1990, 2020)


def planted(wave):
    """Every log rate falls by about 0.02 a year, with an age pattern of its series' own, and all share a wave."""
    rng, position = np.random.default_rng(0), np.linspace(-1, 1, len(AGES))[:, None]
    patterns = 1 + np.array([-0.5, -0.2, 0.2, 0.5])[:, None, None, None] * position * (wave > 0)
    own = rng.normal(0, 0.015, (4, 1, 1, len(YEARS)))
    trend = rng.normal(-0.02, 0.005, len(YEARS)).cumsum()
    log_rates = -4 + position + patterns * (trend + own) + wave * np.cos(4 * position) * np.sin(YEARS / 2)
    labels = {"population": list("ABCD"), "sex": ["total"], "age": AGES, "year": YEARS}
    deaths = xr.DataArray(rng.poisson(1e6 * np.exp(log_rates)).astype(float), labels, list(labels))
    return bm.MortalityData(deaths, xr.full_like(deaths, 1e6))


@pytest.mark.parametrize(("wave", "held"), [(0.0, False), (0.08, True)])
def test_the_forecast_goes_on_falling(wave, held):
    data = planted(wave)
    fit = short_fit(bm.model("li_lee"), data, draws=300)
    level = np.log(fit.forecast(40).rates).mean(["population", "sex", "age"]).load().median(["chain", "draw"])
    assert float(level[-1] - level[0]) / 39 == pytest.approx(-0.02, abs=0.003)
    assert any("held at its fit to the pooled" in note for note in fit.diagnostics().notes) == held
    with quiet():
        assert ("K_pin" in bm.model("li_lee").build(data).named_vars) == held


def test_maximum_likelihood_which_holds_nothing_warns():
    with pytest.warns(bm.BayesmortWarning) as caught:
        bm.model("li_lee").fit(planted(0.08), method="mle")
    assert any("deviations carry" in str(warning.message) for warning in caught)
