"""A wrapper of a few lines is a whole projection, and no number depends on a caption."""

from functools import cached_property

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecast.projection import Variation, Wrapper
from bayesmort.forecast.schedules import base_year, shock_years
from tests.release.frozen import opened

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")


class Uncaptioned(Wrapper):
    def assumptions(self):
        return {}


class Scaled(Wrapper):
    @cached_property
    def factor(self):
        return np.random.default_rng(self.seed).uniform(0.5, 0.9)

    def transform(self, rates):
        return self.factor * rates


@pytest.fixture(scope="module")
def struck():
    """Its last years hold a pandemic, so its tables are closed on an earlier one."""
    return opened("format_3_lee_carter").forecast(5, jump_off="observed", force=True)


def test_no_number_depends_on_a_caption(struck):
    bare = Uncaptioned(struck._projection)
    assert shock_years(bare) == {2005, 2006, 2020, 2021, 2022, 2023}
    assert base_year(bare) == 2019 and bare.observed_jump_off
    xr.testing.assert_equal(bm.Forecast(bare, 5).annuity(85), struck.annuity(85))


def test_a_wrapper_is_varied_with_what_it_wraps(struck):
    inner, change = struck._projection, Variation(future_seed=5, shocks=False)
    scaled = Scaled(inner)
    before = scaled.factor
    other = scaled.varied(change)
    assert other.factor != before == scaled.factor
    xr.testing.assert_allclose(other.future_rates(3), other.factor * inner.varied(change).future_rates(3))
    assert other.varied(Variation(joined=True)).variation == Variation(5, shocks=False, joined=True)
    assert [lives.projection for lives in other.observed_lives()] == [other]
