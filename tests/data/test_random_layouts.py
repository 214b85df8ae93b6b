"""Random panels in random layouts, languages and dialects. Each reads back the same or is refused; none is misread."""

import csv
import io
import warnings
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm

# Headings (place, sex, age, year, value); sexes (female, male, both); ages (one, group, open, all); encoding.
LANGUAGES = [
    (
        "region|sex|age|year|value",
        "women|men|Both sexes",
        "{0} years|{0} to {1} years|{0} years and over|All ages",
        "ascii",
    ),
    ("Country|Gender|Age|Time|Number", "F|M|T", "{0}|{0}-{1}|{0}+|Total", "utf-16"),
    (
        "Kanton|Geschlecht|Alter|Jahr|Anzahl",
        "weiblich|männlich|Insgesamt",
        "{0}-Jährige|{0} bis unter {2} Jahre|{0} Jahre und mehr|Insgesamt",
        "cp1252",
    ),
    (
        "Pays|Sexe|Âge|Année|Valeur",
        "Femmes|Hommes|Ensemble",
        "{0} ans|De {0} à {1} ans|{0} ans ou plus|Tous âges",
        "cp1252",
    ),
    (
        "Provincia|Sexo|Edad|Periodo|Valor",
        "Mujeres|Hombres|Ambos sexos",
        "{0} años|De {0} a {1} años|{0} y más años|Todas las edades",
        "cp1252",
    ),
    ("Regione|Sesso|Età|Anno|Valore", "femmine|maschi|totale", "{0} anni|{0}-{1} anni|{0} anni e più|totale", "utf-8"),
    ("País|Sexo|Idade|Ano|Valor", "Mulheres|Homens|HM", "{0} anos|{0} - {1} anos|{0} e mais anos|Total", "utf-8-sig"),
    (
        "Regio's|Geslacht|Leeftijd|Perioden|Aantal",
        "Vrouwen|Mannen|Totaal",
        "{0} jaar|{0} tot {2} jaar|{0} jaar of ouder|Totaal",
        "utf-8",
    ),
    ("län|kön|ålder|år|antal", "kvinnor|män|totalt", "{0} år|{0}–{1} år|{0}+ år|totalt ålder", "cp1252"),
    ("Alue|Sukupuoli|Ikä|Vuosi|value", "Naiset|Miehet|Yhteensä", "{0}|{0} - {1}|{0} -|Yhteensä", "cp1252"),
    (
        "Województwo|Płeć|Wiek|Rok|Wartość",
        "Kobiety|Mężczyźni|Ogółem",
        "{0} lat|{0}-{1} lat|{0} lat i więcej|Ogółem",
        "cp1250",
    ),
    ("region|Пол|Возраст|Год|value", "Женщины|Мужчины|Всего", "{0} лет|{0}-{1} лет|{0} и старше|Всего", "cp1251"),
    ("地区|性别|年龄|年份|人数", "女|男|合计", "{0}岁|{0}-{1}岁|{0}岁及以上|总计", "gb18030"),
    ("都道府県|性別|年齢階級|年次|値", "女|男|総数", "{0}歳|{0}～{1}歳|{0}歳以上|総数", "cp932"),
]
DIMS = ("population", "sex", "age", "year")


class Writer:
    """A random panel, and random ways to write its counts."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.width = self.pick([1, 1, 5])
        self.labels = {
            "population": ["Norland", "Sudland"][: rng.integers(1, 3)],
            "sex": ["female", "male"],
            "age": (self.pick([0, 60]) + self.width * np.arange(rng.integers(4, 8))).tolist(),
            "year": (rng.integers(1950, 2015) + np.arange(rng.integers(2, 5))).tolist(),
        }
        shape = [len(labels) for labels in self.labels.values()]
        # Some panels have counts that could pass for ages, and some counts that could pass for years.
        self.exposure = rng.integers(*self.pick([(100, 150), (1900, 2100), (10**4, 10**6)]), shape)
        self.deaths = rng.poisson(self.exposure * 0.02)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def file(self, counts, damaged=False):
        headings, sexes, ages, encoding = self.pick(LANGUAGES)
        rows = self.rows(counts, headings.split("|"), sexes.split("|"), ages.split("|"))
        if damaged:
            rows = self.damaged(rows)
        if self.rng.random() < 0.5:
            rows = [["Table 3"], [], *rows, [], ["Source: an office"]]
        if self.rng.random() < 0.15:
            book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
            book.save(file)
            return io.BytesIO(file.getvalue())
        text, group = io.StringIO(), self.pick(["", "", " ", ",", "."])
        quoting = self.pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        separator = self.pick(";\t" if group == "." else ",;\t")
        written = ([f"{c:,}".replace(",", group) if isinstance(c, int) else c for c in row] for row in rows)
        csv.writer(text, delimiter=separator, quoting=quoting).writerows(written)
        return io.BytesIO(text.getvalue().encode(encoding))

    def damaged(self, rows):
        """One label, heading or unit, mistyped or lost. Another number in place of a number would be another table."""
        places = [(r, c) for r, row in enumerate(rows) for c, cell in enumerate(row) if isinstance(cell, str) and cell]
        r, c = self.pick([place for place in places if place[0] < 2] if self.rng.random() < 0.3 else places)
        cell, at = rows[r][c], self.rng.integers(len(rows[r][c]))
        letter = self.pick("abcdefghijklmnopqrstuvwxyzO")
        lost = "" if cell[at].isalpha() else letter
        new = self.pick(
            ["", "???", "#REF!", *(cell[:at] + new + cell[at + 1 :] for new in (letter, lost, letter + cell[at]))]
        )
        self.damage = f"{cell!r} as {new!r} in row {r}"
        return [*rows[:r], [*rows[r][:c], new, *rows[r][c + 1 :]], *rows[r + 1 :]]

    def rows(self, counts, headings, sexes, ages):
        top = self.labels["age"][-1]
        forms = [ages[2] if age == top else ages[self.width > 1] for age in self.labels["age"]]
        names = {
            **self.labels,
            "sex": sexes[:2],
            "age": [form.format(a, a + 4, a + 5) for form, a in zip(forms, self.labels["age"], strict=True)],
            "year": [str(year) for year in self.labels["year"]],
        }
        for dim, total in (("sex", sexes[2]), ("age", ages[3])):
            if self.rng.random() < 0.4:
                axis = DIMS.index(dim)
                counts, names[dim] = (
                    np.concatenate([counts.sum(axis, keepdims=True), counts], axis),
                    [total, *names[dim]],
                )
        across = self.rng.permutation(DIMS[1:])[: self.rng.integers(0, 3)].tolist()
        down = self.rng.permutation([dim for dim in DIMS if dim not in across]).tolist()
        headed, merged = (not across or self.rng.random() < 0.5), self.rng.random() < 0.5
        stubs = [headings[DIMS.index(dim)] if headed else "" for dim in down]
        columns = self.combinations([names[dim] for dim in across], merged)
        header = [[*[""] * len(down), *level] for level in zip(*columns, strict=True)] or [[*stubs, headings[-1]]]
        header[-1][: len(down)] = stubs
        lines = self.combinations([names[dim] for dim in down], merged)
        values = counts.transpose([DIMS.index(dim) for dim in (*down, *across)]).reshape(len(lines), -1).tolist()
        return [*header, *([*line, *own] for line, own in zip(lines, values, strict=True))]

    @staticmethod
    def combinations(levels, merged):
        """Every combination of labels. In merged cells a label is written only where it, or one before it, changes."""
        full = list(product(*levels))
        return [
            ["" if merged and at and full[at - 1][: n + 1] == row[: n + 1] else label for n, label in enumerate(row)]
            for at, row in enumerate(full)
        ]


def outcome(seed):
    writer = Writer(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
            data = bm.read({"deaths": writer.file(writer.deaths), "exposure": writer.file(writer.exposure)})
    except bm.BayesmortError as error:
        assert "the open file" in str(error)
        return "asked for the decimal mark" if "decimal=" in str(error) else f"refused: {error}"
    assert {dim: data.deaths[dim].values.tolist() for dim in DIMS} == writer.labels, seed
    assert data.age_widths.values.tolist() == [*[writer.width] * (len(writer.labels["age"]) - 1), np.inf], seed
    assert (data.deaths == writer.deaths).all() and (data.exposure == writer.exposure).all(), seed
    return "read"


@pytest.mark.parametrize("seeds", [range(60), range(60, 600)], ids=["few", "many"])
@pytest.mark.slow
def test_no_panel_is_misread_and_few_are_refused(seeds):
    outcomes = pd.Series([outcome(seed) for seed in seeds], seeds)
    refused = outcomes[outcomes.str.startswith("refused")]
    assert len(refused) <= 0.02 * len(seeds), refused.to_dict()


def table_with_units(writer):
    """One table of both measures, with realistic counts in random units."""
    ages = writer.labels["age"] = list(range(60, 68))
    exposure = (
        writer.rng.integers(200, 300, (len(writer.labels["population"]), 2, 8, len(writer.labels["year"]))) * 1000
    )
    writer.exposure, writer.deaths = exposure, writer.rng.poisson(exposure * 0.01 * 1.1 ** np.arange(8)[:, None])
    died = writer.pick([("Deaths", writer.deaths), ("Deaths (thousands)", writer.deaths / 1000)])
    lived = writer.pick(
        [
            ("Exposure", exposure),
            ("Mid-year population ('000)", exposure / 1000),
            ("Exposure in millions", exposure / 1e6),
        ]
    )
    rates = writer.pick([("Rate per 1,000", 1000), ("Death rate (%)", 100), ("mx", 1)])
    rated = rates[0], writer.deaths / exposure * rates[1]
    measures = dict(writer.pick([(died, lived), (died, rated), (lived, rated)]))
    index = pd.MultiIndex.from_product({**writer.labels, "age": [*ages[:-1], "67+"]}.values(), names=DIMS)
    frame = pd.DataFrame({name: counts.ravel() for name, counts in measures.items()}, index)
    if writer.rng.random() < 0.5:
        frame = frame.unstack("sex").pipe(lambda wide: wide.set_axis([f"{sex} {name}" for name, sex in wide], axis=1))
    frame = frame.reset_index().astype({"age": str, "year": str})
    text = io.StringIO()
    csv.writer(text).writerows(writer.damaged([list(frame), *frame.to_numpy().tolist()]))
    return io.StringIO(text.getvalue())


def damaged_outcome(seed):
    writer = Writer(seed)
    if seed % 3:
        source = {
            name: writer.file(getattr(writer, name), seed % 3 == n) for n, name in enumerate(("deaths", "exposure"), 1)
        }
    else:
        source = table_with_units(writer)
    try:
        with warnings.catch_warnings(action="ignore", category=bm.BayesmortWarning):
            data = bm.read(source)
    except bm.BayesmortError:
        return "refused"
    # A population's name may be anything, so one that is mistyped throughout is another name for the same numbers.
    same = data.deaths.shape == writer.deaths.shape and data.open_age == writer.labels["age"][-1]
    same = same and all(data.deaths[dim].values.tolist() == writer.labels[dim] for dim in DIMS[1:])
    counts = (np.sort(one, axis=0) for one in (data.deaths, writer.deaths, data.exposure, writer.exposure))
    return "same" if same and np.allclose(next(counts), next(counts)) and np.allclose(*counts) else writer.damage


@pytest.mark.parametrize(
    "seeds", [range(90), pytest.param(range(90, 1500), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_damaged_label_heading_or_unit_gives_the_same_data_or_a_refusal(seeds):
    outcomes = {seed: damaged_outcome(seed) for seed in seeds}
    assert {seed: what for seed, what in outcomes.items() if what not in ("same", "refused")} == {}
    assert set(outcomes.values()) == {"same", "refused"}
