"""A point estimate that has converged can still be no basis for a forecast."""

import pandas as pd
import pytest

import bayesmort as bm


def test_a_cohort_trend_of_thrice_the_whole_change_is_reported(shared_data):
    """Its forecast doubles the rate at 50 in 25 years, and cuts that at 80 by six sevenths."""
    frame = pd.read_csv(shared_data / "world.csv.gz").query("population == 'SWE' and sex == 'male'")
    frame = frame.query("50 <= age <= 89 and 1960 <= year <= 2019")
    groups = [(frame[dim] // 5 * 5).map(lambda first: f"{first}-{first + 4}") for dim in ("age", "year")]
    data = bm.read(frame.groupby(groups)[["deaths", "exposure"]].sum().reset_index())
    with pytest.warns(bm.BayesmortWarning, match="far larger than the change in mortality|have run away"):
        fit = bm.model("renshaw_haberman").fit(data, method="mle")
    with pytest.raises(bm.BayesmortError, match=r"have run away.*force=True"):
        fit.forecast(25)
