"""Yield curves, in the layouts and units in which they are published."""

import io
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.actuarial.interest import yield_curve

CASES = Path(__file__).parents[1] / "data" / "cases"
FACTORS = 1.01**-0.5, 1.02**-5, 1.03**-10
FORCES = np.log([1.01, 1.02, 1.03]) * 100


def table(header, *values):
    return "\n".join([header, *(f"{years},{value}" for years, value in zip((0.5, 5, 10), values, strict=True))])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("maturity,spot", 1, 2, 3), {}),
        (table("maturity,spot (bp)", 100, 200, 300), {}),
        (table("maturity,spot", 100, 200, 300), {"unit": "bp"}),
        (table("term,discount factor", *FACTORS), {}),
        (table("Continuously compounded (per cent)\nterm,zero rate", *FORCES), {}),
        (table("t,forward,zero_spot", "0.1,0.01", "0.1,0.02", "0.1,0.03"), {}),
        (table(",EUR,USD", "0.05,0.01", "0.05,0.02", "0.05,0.03"), {"columns": {"USD": "spot"}}),
        ("Date,6 Mo,5 Yr,10 Yr\n2020-06-30,4,4,4\n2020-12-31,1,2,3", {"columns": {"2020-12-31": "spot"}}),
        ("ccy,tenor,rate\nA,6M,1%\nA,5Y,2%\nA,10Y,3%\nB,6M,4%\nB,5Y,4%", {"columns": {"A": "spot"}}),
    ],
)
def test_layout(text, options):
    curve = bm.read_curve(io.StringIO(text), **options)
    np.testing.assert_allclose([curve.maturities, curve.spots], [[0.5, 5, 10], [0.01, 0.02, 0.03]])


@pytest.mark.parametrize("rates", [(-0.1, -0.05, 0.02), (0.05, 0.1, 0.15), (0.01, 0.03, 0.09), (0.1, 0.4, 0.9)])
def test_a_low_curve_in_per_cent_is_not_taken_for_fractions(rates):
    text = table("maturity,spot", *rates)
    with pytest.raises(bm.BayesmortError, match="unit='percent'"):
        yield_curve(io.StringIO(text))
    for curve in (bm.read_curve(io.StringIO(text), unit="percent"), yield_curve(io.StringIO(f"In per cent\n{text}"))):
        np.testing.assert_allclose(curve.spots, np.array(rates) / 100)


def test_numbers_in_python_are_fractions_unless_they_cannot_well_be():
    assert yield_curve([0.12, 0.14]).spots.tolist() == [0.12, 0.14]
    with pytest.raises(bm.BayesmortError, match="unit='fraction'"):
        yield_curve([0.1, 0.3])
    assert yield_curve(bm.read_curve([0.1, 0.3], unit="fraction")).spots.tolist() == [0.1, 0.3]


def test_years_from_zero_may_count_the_rows():
    text = "year,spot\n0,0.01\n1,0.02\n2,0.03"
    with pytest.raises(bm.BayesmortError, match="may stand for the first year"):
        yield_curve(io.StringIO(text))
    assert bm.read_curve(io.StringIO(text), columns={"column 1": "maturity"}).spots.tolist() == [0.02, 0.03]


def test_publishers_layouts():
    assert yield_curve(CASES / "offices" / "curve_from_zero.csv").discount(np.array(10)) == pytest.approx(1.01**-10)
    np.testing.assert_allclose(yield_curve(CASES / "standards" / "xlsx_percent_curve.xlsx").spots, 0.03)
    with pytest.raises(bm.BayesmortError, match=r"read_curve.*columns=\{'Norland': 'spot'\}"):
        yield_curve(CASES / "offices" / "regulator_curves.xlsx")
    curve = bm.read_curve(CASES / "offices" / "regulator_curves.xlsx", columns={"Norland": "spot"})
    assert (curve.maturities[9], curve.spots[9]) == (10, pytest.approx(0.01))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,term,rate\nbase,1,0.02\nbase,2,0.02\nzero_rate,1,0.001\nzero_rate,2,0.001", "'base', 'zero_rate'"),
        ("Year,Month,Values0\n2020,3,0.002\n2020,6,0.003", "seem to be dates"),
    ],
)
def test_a_scenario_is_not_a_kind_of_rate_nor_a_date_a_maturity(text, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.read_curve(io.StringIO(text))


def test_a_label_of_rows_chooses_among_kinds_of_rate():
    text = "kind,term,value\nforward,1,0.05\nforward,2,0.05\nspot,1,0.01\nspot,2,0.02"
    assert bm.read_curve(io.StringIO(text)).spots.tolist() == [0.01, 0.02]


@pytest.mark.parametrize("blank", ["", "NA"])
@pytest.mark.parametrize("at", range(4))
def test_a_blank_rate_is_refused_until_it_is_to_be_skipped(at, blank):
    years, rates = ["1", "5", "10", "30"], [blank if row == at else f"{row + 1}%" for row in range(4)]
    down = "\n".join(["maturity,spot", *map(",".join, zip(years, rates, strict=True))])
    for text in (down, f"date,{'Y,'.join(years)}Y\n2024-12-31,{','.join(rates)}"):
        with pytest.raises(bm.BayesmortError, match=f"maturity '{years[at]}Y?' has no rate.*skip_blanks=True"):
            yield_curve(io.StringIO(text))
        curve = bm.read_curve(io.StringIO(text), skip_blanks=True)
        np.testing.assert_allclose(curve.spots, np.delete([0.01, 0.02, 0.03, 0.04], at))
