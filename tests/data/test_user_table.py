"""The reader of members and records."""

import io

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.io.readers.options import Options
from bayesmort.io.user_table import read_table

MEMBERS = {"sex": (), "age": (), "amount": ("pension",), "escalation": ()}


def members(source, **settings):
    return read_table(source, "the members", MEMBERS, required=("age", "amount"), **settings)


@pytest.mark.parametrize(
    "source",
    [
        "sex,age,amount\nmale,65.5,1200\nfemale,70,3400.5",
        'Our scheme\n\nGender,Age (years),Pension (£)\nM,65.5,"£1,200"\nF,70 years,"£3,400.50"\n\nSource: our records',
        "Geschlecht;Alter;Amount\r\nmännlich;65,5;1.200\r\nweiblich;70;3.400,5 €",
        "age\tamount (thousands)\nMales\n65.5\t1.2\nFemales\n70\t3.4005",
        '"sex" "age" "amount"\n"1" "m" 65.5 1200\n"2" "f" 70 3400.5',
        ",sex,age,amount\n0,m,65.5,1200\n,sex,age,amount\n1,f,70,3400.5",
        {"sex": ["m", "f"], "age": [65.5, 70], "amount": [1200, 3400.5]},
        [{"sex": "m", "age": 65.5, "amount": 1200}, {"sex": "f", "age": 70, "amount": 3400.5}],
        pd.DataFrame({"sex": ["m", "f"], "age": [65.5, 70], "amount": [1200, 3400.5]}).set_index("sex"),
    ],
)
def test_members_however_they_are_written(write, source):
    table = members(write(source, encoding="cp1252") if isinstance(source, str) else source)
    assert table.sexes().tolist() == ["male", "female"]
    assert table.ages().tolist() == [65.5, 70]
    assert table.numbers("amount").tolist() == pytest.approx([1200, 3400.5])
    assert table.unused() == []


def test_every_sheet_is_read_or_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "scheme.xlsx") as book:
        pd.DataFrame({"About": ["Valued in 2020"]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame({"age": [65], "amount": [1]}).to_excel(book, sheet_name="Men", index=False)
        women = pd.DataFrame({"pension": [2, 3], "age": [70, 71], "escalation": ["3%", None]})
        women.to_excel(book, sheet_name="Female pensioners", index=False)
    with pytest.warns(bm.BayesmortWarning, match="'Cover': Not read"):
        table = members(tmp_path / "scheme.xlsx")
    assert table.sexes().tolist() == ["male", "female", "female"]
    assert table.numbers("amount").tolist() == [1, 2, 3]
    assert table.numbers("escalation", blank=0).tolist() == [0, 0.03, 0]
    assert str(table.fault(2, "")).endswith("sheet 'Female pensioners', row 3: ")
    assert table.sheet_names.tolist() == ["Men", "Female pensioners", "Female pensioners"]


@pytest.mark.parametrize(("title", "sexes"), [("Male pensioners", ["male"]), ("All persons", [])])
def test_a_title_may_give_the_sex(title, sexes):
    table = members(io.StringIO(f"{title}\nage,Pension (£000)\n65,1.5"))
    assert (table.sexes().tolist() if "sex" in table else [], table.numbers("amount").tolist()) == (sexes, [1500])


def test_a_sheet_that_lacks_one_column_is_not_passed_over():
    sheets = [pd.DataFrame({"sex": ["m"], "age": 65, name: 1}) for name in ("pension", "benefit")]
    with pytest.raises(bm.BayesmortError, match=r"table 2. needs the columns.*columns=.*sheet="):
        members(sheets)
    assert len(members(sheets, options=Options(columns={"benefit": "amount"}))) == 2


def test_a_total_that_lacks_only_a_sex_is_not_a_member():
    with pytest.warns(bm.BayesmortWarning, match="total: row 4"):
        assert len(members(io.StringIO("id,sex,age,amount\n1,m,65,1\n2,f,66,2\nTotal,,131,3"))) == 2


def test_a_total_is_not_a_member_and_an_unused_column_is_named():
    with pytest.warns(bm.BayesmortWarning, match="total: row 4"):
        table = members(io.StringIO("id,sex,age,amount,escalaton\n1,total,65,1,0\n2,total,66,2,0\nTotal,,,3,"))
    assert table.numbers("amount").sum() == 3
    table.ages(), table.sexes()
    assert table.with_hints(table.unused(["id"]), MEMBERS) == "'escalaton' (did you mean 'escalation'?)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,age,amount\nm,65,1\nm,66,", "row 3: the amount is empty"),
        ("sex,age,amount\nm,65,lots", "row 2: the amount 'lots' is not a number"),
        ("sex,age,amount\nm,65,-1", "row 2: the amount '-1' must be a number of at least 0"),
        ("sex,age,amount\nm,65-69,1", "row 2: the age '65-69' is not a number"),
        ("sex,age,amount\nm,65,1,200", "row 2: it has 4 fields"),
        ("sex;age;amount\nm;65;1.200", "thousands mark.*decimal="),
        ("sex,age,amount\n1,65,1", "row 2: the sex '1' .* sexes="),
        ("sex,age,salary\nm,65,1", "needs the columns 'age' and 'amount'; it has 'sex', 'age', 'salary'"),
        ("age,age,amount\n65,65,1", "columns 1 .* and 2 .* the same thing"),
        ("sex,age,amount\n", "no rows"),
    ],
)
def test_a_fault_is_named_by_row(text, message):
    with pytest.raises(bm.BayesmortError, match=message):
        table = members(io.StringIO(text))
        table.ages(), table.numbers("amount", 0), table.sexes()


def test_beside_h_for_hombre_m_is_mujer():
    assert members({"sex": ["H", "M"], "age": 65, "amount": 1}).sexes().tolist() == ["male", "female"]


def born(*texts, **settings):
    return read_table({"born": list(texts)}, "the lives", {"born": ()}).dates("born", **settings)[0]


@pytest.mark.parametrize(
    "text",
    [
        *("1950-03-14", "1950/3/14", "19500314", "14/03/1950", "3/14/1950", "14.3.1950", "14 March 1950"),
        *("14-Mar-1950", "March 14th, 1950", "14. März 1950", "14 de marzo de 1950", "1950年3月14日", "14mar1950"),
        *("1950-03-14T00:00:00Z", "3/14/1950 12:00 AM", "Tue, 14 Mar 1950", pd.Timestamp("1950-03-14"), 19500314),
    ],
)
def test_dates(text):
    assert born(text) == np.datetime64("1950-03-14")


def test_the_order_of_day_and_month_is_shown_or_asked_for():
    assert str(born("01/02/1950", "13/02/1950")[0]) == "1950-02-01"
    assert str(born("01/02/1950", order="month_first")[0]) == "1950-01-02"
    assert np.isnat(born("1950-02-31", "NA", strict=False)).all()
    for texts, message in {
        ("01/02/1950",): "day or the month first",
        ("13/02/1950", "02/13/1950"): "in one way",
        ("13/02/50",): "two-digit year",
        ("18336",): "count of days",
        ("1950-02-31",): "not a date",
    }.items():
        with pytest.raises(bm.BayesmortError, match=message):
            born(*texts)


def test_flags_as_programs_write_them():
    table = read_table({"died": ["1E+00", "0E+00", "1.0", "Sí", "nee"]}, "the lives", {"died": ()})
    assert table.flags("died").tolist() == [True, False, True, True, False]


def test_negative_numbers_as_accounts_write_them():
    table = read_table({"change": ["(1,200.5)", "3.5-", "−2"]}, "the changes", {"change": ()})
    assert table.numbers("change").tolist() == [-1200.5, -3.5, -2]
