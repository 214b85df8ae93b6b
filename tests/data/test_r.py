"""The objects that R's mortality packages keep."""

import numpy as np
import pytest

import bayesmort as bm
from tests.data import r_files as r

AGES, YEARS = [60, 61, 62], [2000, 2001]
DEATHS = np.array([[10.0, 11], [0, 13], [14, 15]])
EXPOSURE = np.array([[1000.0, 1100], [900, 950], [800, 850]])


def matrix(values, ages=AGES):
    return r.array(values, ages, YEARS)


def stmomo(kind="central", exposure=EXPOSURE, series="male", label="EW"):
    about = {"type": r.strings(kind), "series": r.strings(series), "label": r.strings(label)}
    labels = {"ages": r.numbers(AGES), "years": r.numbers(YEARS)}
    return r.named_list("StMoMoData", Dxt=matrix(DEATHS), Ext=matrix(exposure), **labels, **about)


def demogdata(kind="mortality"):
    def by_sex(values, total):
        ages = [60, 61, "62+"]
        return r.named_list(female=matrix(values, ages), male=matrix(values, ages), total=matrix(total * values, ages))

    labels = {"type": r.strings(kind), "label": r.strings("EW"), "year": r.numbers(YEARS), "age": r.numbers(AGES)}
    return r.named_list("demogdata", **labels, rate=by_sex(DEATHS / EXPOSURE, 1), pop=by_sex(EXPOSURE, 2))


def assert_counts(data):
    np.testing.assert_allclose(data.deaths.sel(population="EW", sex="male"), DEATHS)
    np.testing.assert_allclose(data.exposure.sel(population="EW", sex="male"), EXPOSURE)


def test_stmomo_data(write):
    assert_counts(bm.read(write(r.rda(EWMaleData=stmomo()), "EWMaleData.rda")))
    with pytest.warns(bm.BayesmortWarning, match="Initial exposures were converted"):
        assert_counts(bm.read(write(r.rds(stmomo("initial", EXPOSURE + DEATHS / 2)), "data.rds")))


def test_demography_data_keep_their_cells_without_deaths(write):
    data = bm.read(write(r.rds(demogdata()), "data.rds"))
    assert_counts(data)
    assert (data.open_age, data.deaths.sex.values.tolist()) == (62, ["female", "male"])
    with pytest.raises(bm.BayesmortError, match="of the type 'mortality'"):
        bm.read(write(r.rds(demogdata("fertility")), "data.rds"))


@pytest.mark.parametrize(
    "content",
    [
        r.rda(Dxt=matrix(DEATHS), Ext=matrix(EXPOSURE), note=r.strings("made up")),
        r.rds(r.named_list(deaths=matrix(DEATHS), exposure=matrix(EXPOSURE))),
        r.rds(r.array(np.stack([DEATHS, EXPOSURE], axis=2), AGES, YEARS, ["deaths", "exposure"])),
    ],
    ids=["workspace", "list", "array"],
)
def test_labelled_arrays(write, content):
    assert_counts(bm.read(write(content, "data.rda"), population="EW", sex="male"))


def test_every_object_is_read_unless_some_are_chosen(write):
    path = write(r.rda(a=stmomo(), b=stmomo(label="Scotland")), "data.rda")
    assert bm.read(path).deaths.population.values.tolist() == ["EW", "Scotland"]
    assert bm.read(path, sheet="b").deaths.population.item() == "Scotland"


def test_dates_and_factors_in_records(write):
    def dates(*days):
        return r.numbers(np.array(days, "M8[D]").astype(int), **{"class": r.strings("Date")})

    sex = r.numbers([2], levels=r.strings("F", "M"), **{"class": r.strings("factor")})
    days = {"birth": dates("1950-01-01"), "entry": dates("2015-01-01"), "exit": dates("2015-12-31")}
    data = bm.read_records(write(r.rds(r.named_list("data.frame", sex=sex, **days, died=r.numbers([1]))), "lives.rds"))
    assert data.to_frame().to_numpy().tolist() == [["scheme", "male", 65, 2015, 1, 1]]


def test_strings_of_no_stated_encoding_are_not_guessed(write):
    stated = r.integers(0x8009, 6) + "Malmö".encode()
    item = stmomo(label="Malmö").replace(stated, r.integers(9, 5) + "Malmö".encode("cp1252"))
    with pytest.raises(bm.BayesmortError, match="encoding='cp1252'"):
        bm.read(path := write(r.rds(item), "data.rds"))
    assert bm.read(path, encoding="cp1252").deaths.population.item() == "Malmö"


def test_a_copy_in_the_same_folder_is_not_read_twice(write):
    data = bm.read(write(r.rds(stmomo()), "EW.rds"))
    assert_counts(bm.read(write(data.to_frame().to_csv(index=False), "EW.csv").parent))


def test_the_older_class_of_dates_counts_from_1960(write):
    days = {"birth": -3652, "entry": 20089, "exit": 20453}
    columns = {name: r.numbers([day], **{"class": r.strings("date")}) for name, day in days.items()}
    data = bm.read_records(write(r.rds(r.named_list("data.frame", **columns, died=r.numbers([1]))), "lives.rds"))
    assert data.to_frame().to_numpy().tolist() == [["scheme", "total", 65, 2015, 1, 1]]
