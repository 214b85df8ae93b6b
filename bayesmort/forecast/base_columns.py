"""Among the series in a user's file, the table of mortality for one population, sex and year."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError, unknown
from bayesmort.io.readers import labels, vocabulary
from bayesmort.io.readers.columns import meanings, role_of, why_not
from bayesmort.io.readers.options import Options, listed
from bayesmort.io.series import TableSeries, names, read_series, the_one

# What a heading may call its numbers. The first that fits is meant.
_KINDS = {
    "other": r"\[x|\bselect\b(?!.*ultimate)|duration \d+$|^q [\d.]+%$|error|\b(lower|upper|se|sd|ci)\b|interval|varian"
    r"|improve|trend|factor|expect|lifexp|esperan|erwartung|\b(n?[adt]|e|mu) ?\(?x\b|^deaths?$|person.years",
    "q": r"(?<![a-z])n?q ?[xy]?(?![a-z])|probab.* (death|dying|mort|muerte|morir|dece)|death probab|probdeath|quotient"
    r"|sterbewahrsch|sterftekans|dods(risk|sanns|hyppig)|死亡概率|\bult(imate)?\b|durations? \d+ ?\+",
    "lx": r"\bl ?\(?[xy]\b|surviv(ors|ante?s)|berlebende|vivientes|viventi|number (of lives|surviving|alive)",
    "px": r"\bn?p ?\(?x\b|probab.* surviv|survival probab",
    "mx": r"\bn?m ?\(?x\b|central (death |mortality )?rate|death rates \(period",
    "exposure": r"^(initial )?(exposures?|exposed to risk|lives)\b",
}
_NEUTRAL = r"\d{4}|^(obs )?(value|valeur|valor|wert|rate)s?$"
_NOT_MORTALITY = r"lapse|withdraw|surrender|inciden|inception|claim|remarri|monthly|quarterly|fertility|population size"
_BY_COHORT = r"years? of birth|birth (year|cohort)|geburtsjahr|de naissance|(generation|cohort)[a-z ]{0,14}ta(ble|fel)"
_WIDOWED = {"widow": "female", "widower": "male"}
_PERIOD = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?: ?[-–/] ?(\d{4}|\d\d))?(?!\d)")


@dataclass(frozen=True)
class Column:
    """A series, and what its heading, its rows' labels and its surroundings say of it."""

    series: TableSeries
    kind: str
    # Lower is better: a heading that names q, then lx, px and mx, then one that only its surroundings explain.
    rank: int
    sex: str | None
    years: tuple[int, int] | None

    @property
    def is_named(self) -> bool:
        """Whether its heading or the user says what it holds."""
        return self.rank < len(_KINDS) or bool(_kind(self.series.said))

    @property
    def key(self) -> str:
        """What names it in columns=, together with its like for other sexes and years."""
        return next((cell for cell in self.series.heading if _kind(cell) and not _sex(cell)), self.series.around[0])

    def is_of(self, population: str) -> bool:
        return labels.population(population) in (*self.series.cells, self.series.block.body.name)


def columns_by_age(source: object, what: str, options: Options) -> list[Column]:
    found = read_series(source, what, "age", _is_age, options)
    texts = list({text for one in found for kind, text in one.shared if kind == "sex"})
    sexes = {text: own.get("sex") for text, own in zip(texts, meanings("sex", texts, options), strict=True)}
    return [_described(one, sexes) for one in found]


def read_columns(source: object, options: Options) -> tuple[list[Column], list[Column]]:
    """The series that could be the base table, and those of exposures."""
    columns = columns_by_age(source, "the base table", options)
    series = [column.series for column in columns]
    usable = [column for column in columns if column.kind in ("q", "lx", "px", "mx")]
    usable = [column for column in usable if _kind(column.series.said)] or usable
    exposures = [column for column in columns if column.kind == "exposure"]
    if not usable:
        headed = [replace(one, shared=()) if one.heading else one for one in series]
        raise BayesmortError(
            f"{series[0].block.where}: the base table needs the columns 'age' and 'q' (or one for each sex); "
            f"beside its ages it has {names(headed)}. If one is a table of mortality by attained age, name it 'q', "
            f"'lx', 'mx' or its sex, as in columns={{{headed[-1].name!r}: 'q'}}."
            + " For deaths and exposures, use fit.book."
            * bool(exposures)
        )
    best = min(column.rank for column in usable)
    usable = [column for column in usable if column.rank == best]
    _check_ultimate(first := usable[0].series)
    # The other columns of a life table or a select table are expected to go unused.
    settled = first.said or is_attained(first.key_heading) or any(column.kind == "lx" for column in columns)
    if strange := [replace(c.series, shared=()) for c in columns if not c.kind and c.series.heading and not settled]:
        options.note(f"In the base table, these columns were not used: {names(strange)}. Name any that matters.")
    return usable, exposures


def _check_ultimate(series: TableSeries) -> None:
    """Beside select rates by duration, the ultimate ones go by attained age in some countries and not in others."""
    durations = [cells for cells in series.block.headings if cells and cells[-1].isdigit()]
    ultimate = re.search(r"(?i)\bult", series.name) and not is_attained(series.key_heading)
    if ultimate and durations and not series.said:
        raise BayesmortError(
            f"{series.block.where} does not say which ages its ultimate rates are for. Pass columns="
            f"{{{series.name!r}: 'q'}} if they are those of the rows, or 'q(x+{len(durations)})' if the rows are ages "
            "at issue."
        )


def column_for(columns: list[Column], population: str, sex: str, year: int, populations: list[str]) -> Column:
    """The one that serves a series of the forecast. A table for one sex or population never serves another."""
    sexes = {column.sex for column in columns}
    for_all = {None, "total"} if sex == "total" or sexes <= {None, "total"} else {sex}
    if not (own := [column for column in columns if column.sex in for_all]):
        one = next(column.series for column in columns if column.sex in ("female", "male"))
        saying = next(filter(_sex, (*one.cells, *one.around)), one.around[0])
        raise BayesmortError(
            f"The base table has no sex {sex!r}, only {listed(sorted(filter(None, sexes)))}. Give a table for each "
            f"sex, as in a list of two files; or, to use one for all, columns={{{saying!r}: 'total'}}."
        )
    named = {name: [column for column in own if column.is_of(name)] for name in populations}
    if not named[population] and any(named.values()):
        raise BayesmortError(f"The base table has no population {population!r}. Give it all the forecast's, or none.")
    own = named[population] or own
    own = _of_the_year([column for column in own if column.series.said] or own, year)
    chosen = the_one([column.series for column in own], "table for the same ages", own[0].kind)
    return next(column for column in own if column.series is chosen)


def _of_the_year(columns: list[Column], year: int) -> list[Column]:
    first, periods = columns[0].series, sorted({column.years for column in columns if column.years})
    by_birth = "birth_year" in dict(first.shared) or re.search(_BY_COHORT, _words(" ".join(first.around)))
    if by_birth and len(periods) > 1:
        raise BayesmortError(
            f"{first.block.where} goes by year of birth, so it has improvements of its own. Give the table of one "
            "calendar year."
        )
    # A year within a name, such as 1980 CSO, need not be the one that the table is used for.
    dated = not first.said and any(map(_PERIOD.fullmatch, first.cells))
    alike = len({_PERIOD.sub("", column.series.name) for column in columns}) == 1
    alike |= all(_PERIOD.fullmatch(column.series.block.body.name) for column in columns)
    if len(periods) + dated < 2 or not (dated or alike) or not all(column.years for column in columns):
        return columns
    if not (holding := [period for period in periods if period[0] <= year <= period[1]]):
        written = [str(start) if start == end else f"{start}-{end}" for start, end in periods]
        last = next(column.series for column in columns if column.years == periods[-1])
        cell = next(filter(_PERIOD.search, last.cells), None)
        naming = f"columns={{{cell!r}: {columns[0].kind!r}}}" if cell else f"sheet={last.block.body.name!r}"
        raise BayesmortError(
            f"The base table has the years {' to '.join(dict.fromkeys([written[0], written[-1]]))}, but not {year}. "
            f"Give one as year=; or, to take one for {year}, name it, as in {naming}."
        )
    nearest = min(holding, key=lambda period: abs(sum(period) / 2 - year))
    return [column for column in columns if column.years == nearest]


def _is_age(heading: str, texts: list[str]) -> int:
    words = _words(heading)
    starts = np.array([span.start if (span := labels.age(text)) else np.nan for text in texts])
    rising = starts.size > 4 and (np.diff(starts) > 0).mean() > 0.9
    aged = _kind(heading) in ("", "exposure") and all(map(labels.age, texts[1:5]))
    # "Survivors at age x" ends as a heading of ages may.
    if vocabulary.heading(heading).get("key") == "age" or (re.search(r"(^|\s)x$", words) and (rising or aged)):
        return 4 + (is_attained(heading))
    if vocabulary.mentions(heading, "age") and aged:
        return 5 if is_attained(heading) else 2 if re.search(r"\biss|entry|max|omega|interval|width", words) else 3
    # With no such heading, ages must rise; and if they start where row numbers would, they must reach old age.
    numbered = "".join(texts).isdigit() and starts[0] <= 1 and np.nanmax(starts) < (85 if heading else 105)
    return int(rising and not numbered and not _kind(heading))


def is_attained(heading: str) -> bool:
    return bool(re.search(r"\batt(ained)?\b", _words(heading)))


def _words(text: str) -> str:
    # A capital tells the years lived from the survivors.
    spaced = re.sub(r"_|(?<=[a-z]x)(?=[A-Z])", " ", text)
    return labels.unaccented(re.sub(r"\bn?L ?\(?x\b", "Tx", spaced))


@lru_cache(maxsize=4096)
def _kind(text: str) -> str:
    return role_of(_words(text), _KINDS)


@lru_cache(maxsize=4096)
def _sex(text: str) -> str | None:
    if re.search(r"(?i)unisex|blend|\d ?% ?(fe)?male", text):
        return "unisex"
    if alone := labels.SEX_WORDS.get(
        labels.squashed(re.sub(r"^[qlm]x|^[\w.]+[\d_.](?=[MF]$)|^[qlm]x?[ _.]+", "", text))
    ):
        return alone
    # The name of a set of tables for both sexes may go on to say which this is.
    text, both = re.subn(r"(?i)(fe)?males?[\W_]+(and[\W_]+)?(?(1)|fe)males?", " ", text)
    words = (_WIDOWED.get(labels.squashed(word).rstrip("s"), word) for word in text.split())
    found = {vocabulary.from_titles([word]).get("sex") for word in words} - {None, both and "total"}
    return found.pop() if len(found := found - {"total"} or found) == 1 else None


def _described(series: TableSeries, labelled: dict[str, str | None]) -> Column:
    """`labelled` is what each label in a column of sexes means."""
    if series.said and not (_kind(series.said) or _sex(series.said)):
        raise unknown("name in columns=:", series.said, ("age", "q", "lx", "mx", "exposure", *SEXES))
    (file, *around), cells, label = series.around, series.cells[::-1], dict(series.shared).get("sex", "")
    if label and not labelled[label]:
        raise series.fault(0, why_not("sex", label))
    # The nearest title comes first, but a code such as RM1963F says less than words do.
    titles = around[::-1]
    titles.sort(key=lambda text: bool(re.fullmatch(r"\w+\d[MF]", text)))
    # Outside a column of sexes, "total" may mean all regions, so it gives way to any word for one sex.
    headed, titled = (sorted(map(_sex, texts), key=lambda sex: sex == "total") for texts in (cells, titles))
    sexes = [_sex(series.said), labelled.get(label), *headed, *titled, _sex(Path(file).stem)]
    period = next(filter(None, [*map(_PERIOD.fullmatch, cells), *map(_PERIOD.search, [*cells, *around, file])]), None)
    last = period and (period[2] or period[1])
    years = (int(period[1]), int(period[1][: 4 - len(last)] + last)) if period and last else None
    kinds = [*filter(None, map(_kind, series.heading[::-1]))]
    kinds = kinds or [*filter(None, (_kind(text) for _, text in series.shared if _is_neutral(series))), ""]
    own = "other" if "other" in kinds else kinds[0]
    kind = _kind(series.said) or own or _implied(series)
    rank = [*_KINDS].index(own) if own and own == kind else len(_KINDS)
    sex = next(filter(None, sexes), None)
    return Column(series, kind, rank, "total" if sex == "unisex" else sex, years)


def _is_neutral(series: TableSeries) -> bool:
    """Whether its heading gives no more than its sex or year, and leaves the rest to its rows or title."""
    heading = " ".join(series.heading)
    return bool(not heading or any(map(_sex, series.heading)) or re.search(_NEUTRAL, _words(heading)))


def _implied(series: TableSeries) -> str:
    """What a column holds whose heading does not say. Death rates may be q or mx, so they must be named."""
    heading, title = _words(" ".join(series.heading)), _words(" ".join(series.around))
    titled = [kind for kind in ("q", "lx", "mx") if re.search(_KINDS[kind], title)]
    if not series.said:
        if re.search(_NOT_MORTALITY, f"{_words(series.name)} {title}") or _kind(series.block.body.name) == "other":
            return "other"
        labelled = any(map(_sex, series.heading)) or _PERIOD.search(heading)
        counts = vocabulary.heading(heading).get("measure") or re.search(r"\bdeaths\b|death rates?", title)
        if not (
            re.search(r"\bmort(ality)?\b", heading) or (_is_neutral(series) if titled else labelled and not counts)
        ):
            return ""
    return titled[0] if len(titled) == 1 else "q"
