"""Short runs of the checks in `tests/benchmarks/posterior.py`."""

import pytest

from tests.benchmarks.posterior import MODELS, agreement, coverage

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")]


def test_the_fit_agrees_with_long_plain_nuts_future_terms_included():
    table = agreement("lee_carter", draws=3000)
    assert "kappa_future" in table.index and table["plain ess"].min() > 400
    assert table[["mean", "sd"]].max(axis=None) < 4


@pytest.mark.parametrize("name", MODELS)
def test_90_percent_intervals_cover_simulated_truths(name):
    shares = coverage(name, replicates=12, draws=250)
    assert shares["fitted rates"].notna().all()
    assert shares["fitted rates"].mean() == pytest.approx(0.9, abs=0.04)
    # A data set's future rates share a few shocks, so 12 of them leave a standard error of about 0.05.
    assert shares["future rates"].mean() > 0.75
