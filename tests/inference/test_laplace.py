"""Where the Laplace approximation is centred."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.mark.slow
def test_the_seed_moves_a_mean_less_than_it_would_move_that_of_independent_draws(shared_data):
    cells = pd.read_csv(shared_data / "world.csv.gz").query("population == 'GBR_NP' and 55 <= age <= 94")
    data, model = bm.read(cells.query("1990 <= year <= 2019")), bm.model("smooth_trend")
    fits = (model.fit(data, method="laplace", draws=250, seed=seed) for seed in range(5))
    values = np.array([fit.forecast(1, seed=1).annuity(65).mean("sex").values.ravel() for fit in fits])
    assert values.mean(axis=1).std(ddof=1) < values.std() / np.sqrt(values.shape[1])
