"""Short runs of the checks in `tests/benchmarks/posterior.py`."""

import pytest

from tests.benchmarks.posterior import MODELS, agreement, coverage

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")]


def test_the_fit_agrees_with_long_plain_nuts_future_terms_included():
    table = agreement("lee_carter", draws=8000)
    assert "kappa_future" in table.index and table["plain ess"].min() > 400
    assert table[["mean", "sd"]].max(axis=None) < 4


@pytest.mark.parametrize("name", MODELS)
def test_intervals_are_neither_too_narrow_nor_too_wide_for_simulated_truths(name):
    found = coverage(name, replicates=12, draws=250)
    assert found["fitted rates"].notna().all()
    means = found.mean()
    print(found.agg(["mean", "sem"]).round(3).to_string())
    assert means["fitted rates"] == pytest.approx(0.9, abs=0.04)
    # A data set's future rates share a few shocks, so 12 of them leave a standard error of about 0.05 in the coverage,
    # which then cannot show intervals to be too wide. The errors' size can: its standard error is about 0.1.
    assert means["future rates"] > 0.75
    assert means["future squared error"] ** 0.5 == pytest.approx(1, abs=0.3)
