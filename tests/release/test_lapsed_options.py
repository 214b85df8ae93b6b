"""Release 0.2.0 took a trend window of too few years, and an older text for a prior. Its fit must still open."""

from pathlib import Path

import pytest

import bayesmort as bm


def test_the_window_is_dropped_and_the_prior_keeps_its_units():
    fit = bm.load(Path(__file__).with_name("0.2.0_lapsed_options.nc"))
    assert "trend window" not in repr(fit) and "sigma=0.02, units='predictor'" in fit.idata.attrs["spec"]
    kappa = fit.parameters["kappa"]
    assert fit.parameters["kappa_drift"].item() == pytest.approx(kappa.diff("year").mean().item())
