import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm


def table(years, people="exposure"):
    rows = [(year, age, 50.0, 5000.0) for year in years for age in (60, 61)]
    return pd.DataFrame(rows, columns=["year", "age", "deaths", people]).assign(sex="male", country="A")


def widths(data):
    return data.year_widths.to_series().to_dict()


def test_grouping_sums_the_years_and_keeps_them_all():
    yearly = bm.datasets.denmark().sel(age=slice(60, 69), year=slice(2001, 2012))
    data = yearly.group_years(5)
    assert widths(data) == {2003: 5, 2008: 5, 2011: 2}
    np.testing.assert_allclose(data.deaths.sel(year=2008), yearly.deaths.sel(year=slice(2006, 2010)).sum("year"))
    assert "2001-2012 in 3 periods" in repr(data) and "2006-2010 in 1" in repr(data.sel(year=2008))
    assert widths(bm.read(data.group_ages(5).sel(sex="total").to_dataset())) == widths(data)
    with pytest.raises(bm.BayesmortError, match="in periods already"):
        data.group_years(2)
    with pytest.warns(bm.BayesmortWarning, match="20 of the new cells are masked"):
        yearly.sel(year=[2001, 2002, 2003, 2004, 2006]).group_years(3)


def test_every_way_to_give_periods_reads_alike():
    named = bm.read(table(["1990-1994", "1995-1999", "2000-2004"]))
    assert widths(named) == {1992: 5, 1997: 5, 2002: 5}
    for data in (
        bm.read(table(["1990-1995", "1995-2000", "2000-2005"])),
        bm.read(table(["1990–94", "1995–99", "2000–04"])),
        bm.read(table([1990, 1995, 2000]), year_width=5),
    ):
        xr.testing.assert_identical(data.to_dataset(), named.to_dataset())


def test_the_hmds_files_by_five_years(tmp_path):
    for kind, title, value in (("Deaths", "Deaths", 50), ("Exposures", "Exposure to risk", 5000)):
        rows = [
            f"{years} {ages} {value} {value} {2 * value}"
            for years in ("1922-1924", "1925-1929", "1930-1930")
            for ages in ("60-64", "65-69")
        ]
        lines = [f"Utopia, {title} (period 5x5)", "", "Year Age Female Male Total", *rows]
        (tmp_path / f"UTO.{kind}_5x5.txt").write_text("\n".join(lines))
    data = bm.read(tmp_path)
    assert widths(data) == {1923: 3, 1927: 5, 1930: 1}
    np.testing.assert_allclose(data.rates, 0.01)


def test_years_in_fives_are_single_until_told_otherwise():
    frame = table(range(1990, 2010, 5))
    with pytest.warns(bm.BayesmortWarning, match="year_width=5"):
        assumed = bm.read(frame)
    assert widths(assumed) == widths(bm.read(frame, year_width=1)) == dict.fromkeys(range(1990, 2010, 5), 1)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (table(["2000-2002", "2001-2003"]), {}, "overlap"),
        (table([2000, 2002]), {"year_width": 5}, "overlap"),
        (table(["2000-2004"]), {"year_width": 5}, "name their own"),
        (table(["2000-2001", "2001-2002"]), {}, "spans several years"),
        (table(["2000-2004"], "mid-year population"), {}, "person-years of the whole period"),
        ([table(["2000-2004"]), table([2005])], {}, "same periods"),
    ],
)
def test_doubtful_periods_are_refused(source, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.read(source, **options)


def test_a_population_that_is_declared_to_be_person_years_is_read():
    data = bm.read(table(["2000-2004"], "mid-year population"), columns={"mid-year population": "exposure"})
    np.testing.assert_allclose(data.rates, 0.01)


def test_cohorts_of_groups_are_clipped_by_their_middle():
    data = bm.datasets.denmark().sel(age=slice(60, 79), year=slice(1993, 2012)).group_ages(5).group_years(5)
    masked = ~data.clip_cohorts(1).mask.values[0, 0]
    assert np.argwhere(masked).tolist() == [[0, 3], [3, 0]]
