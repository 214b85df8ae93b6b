"""A scheme beside a standard table: actual over expected, and the equivalent percentage."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.book.schemes import DRAWS, scheme

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
TABLE = {age: 0.012 * 1.1 ** (age - 65) for age in range(60, 106)}


@pytest.fixture(scope="module")
def experience():
    lives = {"id": range(4), "sex": "m", "birth": ["1940-01-01"] * 2 + ["1912-01-01"] * 2, "entry": "2010-01-01"}
    lives |= {"death": [None, "2010-12-31", None, "2010-12-31"], "pension": [100, 3000, 20_000, 500]}
    return bm.read_records(lives, end=2010, weight="amounts", by={"pension": [1000]})


def test_actual_over_expected_on_a_table_is_that_of_a_hand_calculation(experience):
    young, old = (q / (1 - q / 2) for q in (0.9 * TABLE[70], 0.9 * TABLE[98]))
    found = bm.actual_over_expected(experience, TABLE, "pension", percent=90)
    assert found["weight"].tolist() == ["lives", "lives", "amounts", "amounts"]
    assert found["pension"].tolist() == ["under 1000", "1000 and over"] * 2
    np.testing.assert_allclose(found["actual"], [1, 1, 500, 3000])
    expected = [young + old, young + old, 100 * young + 500 * old, 3000 * young + 20_000 * old]
    np.testing.assert_allclose(found["expected"], expected)
    banded = bm.actual_over_expected(experience, TABLE, None, age_band=[60, 80], percent=90)
    assert banded["age"].tolist() == ["70-79", "80-98"] * 2
    np.testing.assert_allclose(banded["expected"], [2 * young, 2 * old, 3100 * young, 20_500 * old])


@pytest.mark.slow
def test_a_nation_serves_every_group_and_ages_above_its_own(nation, experience):
    book = nation.book(experience)
    own = book.actual_over_expected("pension", age_band=10)
    assert own.columns.name == "by amounts"
    found = bm.actual_over_expected(experience, nation, "pension", age_band=10).query("weight == 'amounts'")
    assert found["age"].tolist() == own["age"].tolist() == ["70-79", "90-98"] * 2
    np.testing.assert_allclose(found["expected"], own["expected"], rtol=1e-3)
    with pytest.raises(bm.BayesmortError, match="would split"):
        book.nation.book(experience.group_ages(5)).actual_over_expected(age_band=[72])


@pytest.mark.slow
def test_the_equivalent_percentage_gives_the_books_annuity(nation):
    rebased = nation.forecast(1).rebase(pd.Series(TABLE), 2010, {"female": 70, "male": 110})
    truth = rebased.rates.mean(DRAWS).squeeze("population", drop=True).load().sel(age=slice(60, 94))
    book = nation.book(scheme(truth, 500_000, 0, np.random.default_rng(1)))
    percent = book.percent_of_table(TABLE, 2010, 70, 0.02).mean(DRAWS).squeeze("population", drop=True)
    np.testing.assert_allclose(percent, [70, 110], rtol=0.05)
    again = nation.forecast(1).rebase(TABLE, 2010, percent.to_series().to_dict())
    values = [own.annuity(70, 0.02).mean(DRAWS).values for own in (again, book.forecast(1))]
    np.testing.assert_allclose(*values, rtol=3e-4)
