"""What is recorded of each frozen book in figures.json. Neither the books nor their figures are ever made again."""

import numpy as np

from tests.book.schemes import DRAWS


def figures(book):
    forecast = book.forecast(10)
    found = {
        "data": [book.data.deaths.sum(), book.data.exposure.sum(), book.data.rates.sel(age=80, year=2010).sum()],
        "ratio": book.ratio.sel(age=75, year=2010).mean(DRAWS),
        "rates": forecast.rates.sel(age=75, year=2020).quantile([0.1, 0.9], DRAWS),
        "annuity": forecast.annuity(75).mean(DRAWS),
        "actual over expected": book.actual_over_expected("sex").drop(columns="sex"),
    }
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}
