"""What a model and a fit say of themselves."""

import html
import re
import warnings

import numpy as np
import pytest

import bayesmort as bm
from tests.cases import CATALOGUE, case, denmark, panel, quiet, short_fit


def rows(thing):
    return [re.split(r"\s{2,}", line.strip()) for line in repr(thing).splitlines()]


def test_a_model_lists_each_factor_with_its_process_and_constraint():
    shown = rows(bm.model("acf3", smooth={"B": True}))
    assert ["common", "B", "age", "splines in age", "sums to 1"] in shown
    assert ["K1", "year", "random walk with drift", "sums to 0"] in shown
    assert any(row[-1] == "squares sum to 1 on average, orthogonal to B" for row in shown)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_factor_and_prior_is_shown(name):
    model = bm.model(name)
    cells = {cell for row in rows(model) for cell in row}
    factors = {factor.name for term in model._spec.terms for factor in (term.age, term.time) if factor and factor.name}
    assert factors | set(model.priors) | set(model.priors.values()) <= cells


def test_a_fit_gives_its_drift_as_the_yearly_change_in_log_rates():
    fit = short_fit(bm.model("lee_carter", departures=False), denmark(sex=("male",)), method="laplace")
    (row,) = [row for row in rows(fit) if row[:2] == ["kappa_drift", "drift"]]
    own, effect = ([float(x) for x in re.findall(r"-?[\d.]+", cell)] for cell in row[2:])
    np.testing.assert_allclose(own, fit.parameters["kappa_drift"].quantile([0.5, 0.025, 0.975]), rtol=0.005)
    first_step = np.log(fit.forecast(1).rates.squeeze() / fit.rates.isel(year=-1).squeeze()).mean()
    assert effect[0] == pytest.approx(100 * float(first_step), abs=0.15)


def test_many_series_get_their_range_and_labels_stay_text():
    frame = panel(3).to_frame().replace({"P0": "<b>$P$"})
    with quiet():
        fit = bm.model("lee_carter").fit(bm.read(frame), method="mle")
        two = bm.model("lee_carter").fit(bm.read(frame).sel(population=["<b>$P$", "P1"]), method="mle")
    drifts = fit.parameters["kappa_drift"].values
    assert ["kappa_drift", "drift", "6 series", f"from {drifts.min():#.3g} to {drifts.max():#.3g}"] in [
        row[:4] for row in rows(fit)
    ]
    assert "&lt;b&gt;<span>$</span>P<span>$</span> male" in two._repr_html_() and "<b>$" not in two._repr_html_()


def test_a_page_leads_with_a_fits_verdict_and_folds_its_priors():
    model = bm.model("cbd", textbook=True)
    page = short_fit(model, denmark(), method="laplace")._repr_html_()
    assert (
        page.index("Laplace approximation") < page.index("formula") < page.index("Estimates") < page.index("<details")
    )
    assert "Priors" in page.partition("<details")[2]
    assert "<details" not in model._repr_html_()


def test_a_page_shows_each_models_use_in_full():
    catalogue = bm.models()
    assert all(html.escape(use, quote=False) in catalogue._repr_html_() for use in catalogue["use"])


@pytest.mark.slow
def test_the_orders_shown_are_those_of_lowest_aic_also_after_loading(tmp_path):
    from statsmodels.tsa.arima.model import ARIMA

    fit = bm.model("lee_carter", processes={"kappa": "arima"}).fit(denmark(1974, (60, 89)), method="mle")
    fit.save(tmp_path / "fit.nc")
    for sex in ("female", "male"):
        kappa = fit.parameters["kappa"].sel(sex=sex).values.ravel()
        with warnings.catch_warnings(action="ignore"):
            aic = {(p, q): ARIMA(kappa, order=(p, 1, q), trend="t").fit().aic for p in range(3) for q in range(2)}
        assert ["kappa", sex, "ARIMA({},1,{})".format(*min(aic, key=aic.get))] in rows(bm.load(tmp_path / "fit.nc"))
    with quiet():
        assert "chosen by AIC" not in repr(case("arima_211")[0].fit(denmark(), method="mle"))
