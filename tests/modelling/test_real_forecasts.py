import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.cases import quiet


def test_lee_carter_has_stmomos_median_and_no_narrower_intervals(shared_data):
    data = bm.read(shared_data / "england_wales_males.csv").sel(age=slice(55, 89))
    with quiet():
        fit = bm.model("lee_carter", textbook=True).fit(data, seed=1, progressbar=False)
    reference = pd.read_csv(shared_data / "reference" / "stmomo_lee_carter_forecast.csv")
    both = reference.merge(fit.forecast(30).interval(0.95), on=["age", "year"])
    assert fit.diagnostics().ok and len(both) == len(reference)
    np.testing.assert_allclose(both["median"], both["central"], rtol=0.02)
    assert (both["upper"] - both["lower"] >= both["q0.975"] - both["q0.025"]).all()


@pytest.mark.slow
def test_coherent_models_keep_the_sexes_together_and_lee_carter_does_not():
    data, widths = bm.datasets.denmark().sel(age=slice(60, 89)), {}
    for name in ("lee_carter", "li_lee", "logistic_multi"):
        with quiet():
            rates = bm.model(name, departures=False).fit(data, seed=1, progressbar=False).forecast(50).rates.sel(age=75)
        ratio = np.log(rates.sel(sex="male") / rates.sel(sex="female")).isel(year=[24, 49]).values.reshape(-1, 2)
        widths[name] = np.ptp(np.quantile(ratio, [0.025, 0.975], axis=0), axis=0)
    print(widths)
    at_25, at_50 = independent = widths.pop("lee_carter")
    assert at_50 > 1.5 * at_25
    for at_25, at_50 in widths.values():
        assert at_50 < 1.35 * at_25 and at_50 < independent[1] / 2
