import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

NAN = np.nan


def test_denmark(denmark):
    assert denmark.deaths.dims == ("population", "sex", "age", "year")
    assert denmark.deaths.shape == (1, 2, 100, 39)
    assert denmark.open_age == 99
    first = {"population": "DNK", "sex": "female", "age": 0, "year": 1974}
    assert (denmark.deaths.sel(first), denmark.exposure.sel(first)) == (303, 34382.83)
    assert denmark.covariates["gdp"].sel(year=2017).item() == 47836.27
    assert [name for name in dir(bm.datasets) if not name.startswith("_")] == ["denmark"]


def test_missing_and_empty_cells_are_masked_but_zero_deaths_are_data(panel):
    data = panel([[0, 1.5], [NAN, 2], [0, 3]], [[10, 10], [10, NAN], [0, 10]])
    assert data.mask.values.ravel().tolist() == [True, True, False, False, False, True]
    np.testing.assert_array_equal(data.deaths.values.ravel(), [0, 1.5, NAN, NAN, NAN, 3])
    np.testing.assert_array_equal(data.exposure.isnull(), ~data.mask)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deaths": -1}, "age 60, year 2000: deaths must be finite and not negative"),
        ({"exposure": np.inf}, "exposure must be finite"),
        ({"exposure": 0}, "deaths but no exposure"),
        ({"year": (2000, 20100)}, "20100"),
        ({"age": (60, 60.5)}, "60.5"),
        ({"age": (60, 60)}, "twice"),
        ({"sex": ("male", "total")}, "counts twice"),
        ({"open_age": 61}, "must be the top age"),
        ({"age_widths": 5}, "overlaps"),
        ({"age_widths": [1, 1]}, "one for each"),
    ],
)
def test_impossible_panels_are_refused(panel, arguments, message):
    with pytest.raises(bm.BayesmortError, match=message):
        panel(**{"deaths": 1, "exposure": 10, **arguments})


def test_counts_are_aligned_by_label(denmark):
    shuffled = denmark.exposure.isel(sex=[1, 0], year=slice(None, None, -1)).transpose()
    assert bm.MortalityData(denmark.deaths, shuffled, open_age=99).fingerprint() == denmark.fingerprint()
    with pytest.raises(bm.BayesmortError, match="1974"):
        bm.MortalityData(denmark.deaths, denmark.exposure.sel(year=slice(1975, None)))


def test_data_cannot_be_changed(denmark):
    before = denmark.fingerprint()
    with pytest.raises(ValueError, match="read-only"):
        denmark.deaths.values[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        denmark.exposure.loc[{"year": 2000}] = -1
    kept = denmark.deaths.copy()
    kept.loc[{"year": 2000}] = np.nan
    assert not bm.MortalityData(kept, denmark.exposure).mask.sel(year=2000).any()
    denmark.covariates["gdp"].values[:] = 0
    with pytest.raises(AttributeError):
        denmark.open_age = 3
    assert pickle.loads(pickle.dumps(denmark)).fingerprint() == before
    assert denmark.covariates["gdp"].min() > 0


def test_selection_keeps_dimensions_and_true_widths(denmark):
    assert denmark.sel(sex="male", age=60, year=2000).deaths.shape == (1, 1, 1, 1)
    assert denmark.sel(year=slice(2010, 2050)).deaths.year.values.tolist() == [2010, 2011, 2012]
    assert denmark.sel(age=[70, 60, 65, 99]).age_widths.values.tolist() == [1, 1, 1, np.inf]
    assert denmark.sel(age=slice(60, 98)).open_age is None


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"population": "DKN"}, "Did you mean 'DNK'"),
        ({"age": 100}, "no age 100"),
        ({"age": "60"}, "no age '60'"),
        ({"year": slice(2020, 2030)}, "1974-2012"),
        ({"year": []}, "empty"),
        ({"sex": ["male", "male"]}, "twice"),
        ({"sex": ["male", "total"]}, "twice"),
        ({"ages": 60}, "Did you mean 'age'"),
    ],
)
def test_bad_selections(denmark, selection, message):
    with pytest.raises(bm.BayesmortError, match=message):
        denmark.sel(**selection)


def test_total_sums_the_sexes_and_is_masked_where_either_is(panel):
    deaths, exposure = [[[1], [NAN], [0]], [[2], [2], [2]]], [[[10], [10], [0]], [[20], [20], [20]]]
    data = panel(deaths, exposure, sex=("female", "male"), year=[2000])
    total = data.sel(sex="total")
    np.testing.assert_array_equal(total.deaths.values.ravel(), [3, NAN, NAN])
    assert total.sel(sex="total").fingerprint() == total.fingerprint()
    with pytest.raises(bm.BayesmortError, match="Unknown sex 'total'"):
        data.sel(sex="male").sel(sex="total")


def test_clipping_masks_the_corner_cohorts(denmark):
    data = denmark.sel(age=slice(60, 89), sex="male")
    masked = data.clip_cohorts(3).to_frame().query("deaths != deaths")
    assert sorted(set(masked["year"] - masked["age"])) == [1885, 1886, 1887, 1950, 1951, 1952]
    assert len(masked) == 12
    with pytest.raises(bm.BayesmortError, match="leaves none"):
        data.clip_cohorts(40)


def test_grouping_keeps_every_death(denmark):
    grouped = denmark.group_ages([0, 1, *range(5, 90, 5)], open_age=85)
    assert grouped.age_widths.values.tolist() == [1, 4, *[5] * 16, np.inf]
    xr.testing.assert_allclose(grouped.deaths.sum("age"), denmark.deaths.sum("age"))
    xr.testing.assert_allclose(grouped.exposure.sel(age=5, drop=True), denmark.exposure.sel(age=slice(5, 9)).sum("age"))
    assert denmark.group_ages(10).age_widths.values[-2:].tolist() == [9, np.inf]
    for arguments in ({}, {"groups": [5, 10]}, {"open_age": 120}, {"groups": 0}):
        with pytest.raises(bm.BayesmortError):
            denmark.group_ages(**arguments)
    with pytest.raises(bm.BayesmortError, match="lack the ages just below 63"):
        denmark.sel(age=[60, 61, 63]).group_ages(open_age=60)


def test_an_empty_age_can_be_summed_over_but_a_missing_one_cannot(panel):
    data = panel([[1, 1], [2, 2], [0, NAN]], [[10, 10], [10, 10], [0, 10]])
    with pytest.warns(bm.BayesmortWarning, match="skip_masked"):
        np.testing.assert_array_equal(data.group_ages(open_age=60).deaths.values.ravel(), [3, NAN])
    assert data.group_ages(open_age=60, skip_masked=True).exposure.values.ravel().tolist() == [20, 20]


def test_balance(panel):
    data = panel(1, np.array([10, 40, 100])[:, None, None, None], population="ABC")
    assert data.weights.values.tolist() == [1, 1, 1]
    assert data.balance().weights.values.tolist() == [1, 0.25, 0.1]
    assert data.balance("B").weights.values.tolist() == [4, 1, 0.4]
    assert data.balance().sel(population=["B", "C"]).weights.values.tolist() == [1, 0.4]
    with pytest.warns(bm.BayesmortWarning, match="drops the reference"):
        data.balance("B").sel(population=["A", "C"])


def test_a_covariate_names_what_it_lacks_when_it_is_used(panel):
    frame = pd.DataFrame({"Country": ["A", "A", "B", "Z"], "Year": [2000, 2001, 2001, 2000], "gdp": [1.5, -2, 3, 4]})
    data = panel(1, 10, population="ABC").with_covariate("gdp", frame)
    assert data.sel(population="A").covariate("gdp", [2000, 2001]).values.tolist() == [[1.5, -2]]
    with pytest.raises(bm.BayesmortError, match="B in 2000; C in 2000-2001"):
        data.covariate("gdp", [2000, 2001])
    with pytest.raises(bm.BayesmortError, match="with_covariate"):
        data.covariate("smoking", [2000])
    for faulty, message in [
        (pd.concat([frame, frame]), "twice"),
        (frame.assign(gdp="high"), "not a number"),
        (frame[["Year"]], "needs the columns"),
    ]:
        with pytest.raises(bm.BayesmortError, match=message):
            data.with_covariate("gdp", faulty)


def test_a_covariate_without_populations_serves_them_all(panel):
    data = panel(1, 10, population="AB").with_covariate("heat", pd.Series({2000: 1.0, 2001: 2.0}))
    assert data.covariates["heat"].values.tolist() == [[1, 2], [1, 2]]


def test_the_dataset_loses_nothing(panel, tmp_path):
    data = panel([[1], [0], [NAN]], [[10], [0], [5]], population=["b", "A"], age=(60, 65, 70), open_age=70).balance("b")
    data = data.with_covariate("x", pd.Series({1990: 1.0})).with_covariate("y/z", pd.Series({2030: 2.0}))
    data.to_dataset().to_netcdf(tmp_path / "data.nc")
    restored = bm.MortalityData.from_dataset(xr.load_dataset(tmp_path / "data.nc"))
    xr.testing.assert_identical(restored.to_dataset(), data.to_dataset())
    xr.testing.assert_identical(restored.covariates["y/z"], data.covariates["y/z"])
    assert restored.age_widths.values.tolist() == [5, 5, np.inf]


def test_gap_years_and_the_digest(denmark):
    gapped = denmark.sel(year=[2000, 2003]).with_every_year()
    assert gapped.fingerprint() == denmark.sel(year=slice(2000, 2003)).without_years([2001, 2002]).fingerprint()
    assert gapped.fingerprint() != denmark.sel(year=slice(2000, 2003)).fingerprint()


def test_summary_reports_coverage_and_planted_faults(denmark):
    assert denmark.suspects().empty
    deaths, exposure = denmark.deaths.copy(), denmark.exposure.copy()
    deaths.loc[:, "male", 70, 1990] *= 10
    exposure.loc[:, "female", 30, 1980] /= 100
    deaths.loc[:, "female", :, 2001] = deaths.loc[:, "female", :, 2000].values
    deaths.loc[:, "male", :, 1995] = NAN
    data = bm.MortalityData(deaths, exposure, open_age=99)
    found = data.suspects().groupby("reason")[["sex", "year"]].last()
    assert found.to_dict("index") == {
        "deaths repeat the year before": {"sex": "female", "year": 2001},
        "exposure far from both neighbouring years": {"sex": "female", "year": 1980},
        "rate far from both neighbouring years": {"sex": "male", "year": 1990},
    }
    males = data.summary().loc["DNK", "male"]
    assert males[["years", "ages", "masked", "suspect"]].tolist() == ["1974-1994, 1996-2012", "0-99+", 100, 1]


def test_labels_stay_text_in_a_notebook(panel):
    data = panel(1, 10, population=["<script>$x$"])
    assert "<script>$x$" in repr(data)
    assert "<script>" not in data._repr_html_()
    assert "$x$" not in data._repr_html_()


def test_life_expectancy_under_a_constant_rate(panel):
    data = panel(50, 1000, age=range(60, 111), open_age=110)
    np.testing.assert_allclose(data.life_expectancy(60), 20, rtol=1e-3)
