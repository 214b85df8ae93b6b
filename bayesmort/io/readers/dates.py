"""Dates as people write them."""

import datetime
import re
from contextlib import suppress
from typing import Any

from dateutil import parser

from bayesmort.demography import periods
from bayesmort.io import limits
from bayesmort.io.readers import labels

# The beginnings of the months' names in the main European languages, without accents.
_MONTHS = """jan|ene|gen|sty|tammi feb|fev|lut|helmi mar(?!ras)|maer|maa|mrz|mrt apr|avr|abr|kwi|huhti
    may|mai|maj|mei|mag|touko jun|juin|giu|cze|kesa jul|juil|lug|lip|heina aug|aou|ago|sie|elo sep|set|wrz|syys
    oct|okt|ott|out|paz|loka nov|lis|marras dec(?!es|ea|ed)|dez|dic|des|gru|joulu"""
_TIME = re.compile(r"[ t,]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")

# A day of the year is month * 100 + day, and 0 is the whole year.
FIRST_DAY, MID_YEAR, LAST_DAY, START_OF_QUARTER = 101, 701, 1231, 1
_NAMED_DAYS = {
    FIRST_DAY: r"(start|beginning) of (the )?year|jahresanfang|jahresbeginn|年初",
    MID_YEAR: r"\bmid(?:[- ]?year|[- ](?=\d{4}))|jahresmitte|年中|年央",
    LAST_DAY: r"end of (the )?year|year[- ]end|jahresende|年末|年底",
    START_OF_QUARTER: r"first day of the quarter|den 1\. i kvartalet",
}
# Counts are dated at a month's first or last day, which keeps "5 married" from being a date.
_DAYS = (
    r"(?<![\d.])(?P<day>0?1|30|31)(?:st|th|er|o|°|\.)? ?(?:de |of )?(?P<month>[a-z]{3,12})\b\.?",
    r"\b(?P<month>[a-z]{3,12})\.? (?P<day>0?1|30|31)(?:st|th)?\b",
    r"(?<![\d.])(?P<day>0?1|30|31)\.(?P<month>12|0?[167])(?:\.|\b)(?!\d\d?\b)",
    r"(?P<month>\d\d?)月(?P<day>\d\d?)日",
)
_WORDED = r"(?<!\d)[12]\d{3}(?!\d)"
_SPAN = re.compile(r"(\d{4}) ?[-–] ?(\d{4}|\d\d)")
_PART = re.compile(r"(?i)(\d{4})[-_ ]?(mm|kw|[mqkwu]|-)(\d\d?)|(q)(\d)[- ](\d{4})")


def day_in(text: str) -> tuple[int, str]:
    """The one day of the year that a text names, else 0; and the text without it."""
    days = set()

    def taken(found: re.Match[str]) -> str:
        number = int(found["month"]) if found["month"].isdigit() else month(found["month"])
        if not number:
            return found[0]
        days.add(MID_YEAR if (day := number * 100 + int(found["day"])) == 630 else day)
        return " "

    rest = labels.unaccented(text).replace("_", " ")
    for pattern in _DAYS:
        rest = re.sub(pattern, taken, rest)
    for day, pattern in _NAMED_DAYS.items():
        rest, count = re.subn(pattern, " ", rest)
        days |= {day} if count else set()
    return (days.pop(), rest) if len(days) == 1 else (0, text)


def period(text: str) -> tuple[int, int] | None:
    """The year that a label names, and its day if the label is a date."""
    year = labels.year(text)
    if year is not None and "-" not in text[:-1]:
        return year, day_in(text)[0] if "(" in text else 0
    if len(text) > 40 or not re.search(r"\d{4}|年", text) or re.fullmatch(r"[\d.,]+e\d+|\d+[.,]?0*", text):
        return None
    text = labels.without_eras(labels.plain(text)).rstrip("*")
    # 01.07.2019 is written only with the day first.
    if date := readings(text)[0] or (readings(text)[1] if "." not in text else None):
        # Read with the day first, 7/1/2019 would be 7 January, on which nobody counts.
        day = date.month * 100 + date.day
        return date.year, MID_YEAR if day == 630 or (day == 107 and "/" in text) else day
    day, rest = day_in(text)
    year = year or (labels.year(rest.strip()) if day else None)
    return (year, day) if year else None


def is_time(text: str) -> bool:
    """Whether a label is a year, a date, several years or a part of one."""
    return bool(period(text) or _PART.fullmatch(text) or re.fullmatch(r"\d{4} ?[-–/] ?\d{2,4}", text))


def years(texts: list[str]) -> dict[str, dict[str, Any]]:
    """What a table's labels of time say: a year and its day, month or quarter, or a period and its middle year."""
    spans = {text: (int(ends[1]), int(ends[2])) for text in texts if (ends := _SPAN.fullmatch(text))}
    spans = {text: (a, b if b > 99 else a + (b - a) % 100) for text, (a, b) in spans.items()}
    # 2010-11 is a month only beside other months of 2010; alone, it may be a financial year.
    months = len({first for first, _ in spans.values()}) < len(spans)
    long = not months and any(2 <= last - first <= periods.LONGEST for first, last in spans.values())
    long &= not any(map(labels.year, set(texts) - spans.keys()))
    # Periods that share their end years, as 1950-1955 and 1955-1960 do, run from mid-year to mid-year.
    shared = bool({last for first, last in spans.values() if first < last} & {first for first, _ in spans.values()})
    # Labels that differ only in a year, as "Antal ting 2018" and "Antal ting 2019" do, are those years.
    worded = [text for text in texts if len(re.findall(_WORDED, text)) == 1 and re.search(r"[^\W\d]{3}", text)]
    wordings = [re.sub(_WORDED, "", text) for text in worded]
    found, starts = dict[str, dict[str, Any]](), {text[:4] for text in texts}
    for text in texts:
        if long and text in spans:
            own = spans[text][0], spans[text][1] - shared
            found[text] = {"year": periods.middle(*own), "period": own[1] - own[0] + 1}
        elif (part := _PART.fullmatch(text)) and (months or text not in spans):
            year, kind, number = part.group(1, 2, 3) if part[1] else part.group(6, 4, 5)
            count = 4 if kind in "qkQK" else 12 if kind.lower() in ("m", "mm", "-") else 52
            found[text] = {"year": int(year), "season": int(number), "seasons": count}
        elif when := period(text):
            found[text] = {"year": when[0], "day": when[1], "side": text.endswith("+") - text.endswith("-")}
        # The digit after a year, as in 19621, is a footnote mark.
        elif re.fullmatch(r"\d{4}[1-9]", text) and text[:4] not in texts and f"{int(text[:4]) - 1}" in starts:
            found[text] = {"year": int(text[:4])}
        elif text in worded and wordings.count(wordings[worded.index(text)]) > 1:
            found[text] = {"year": int(re.findall(_WORDED, text)[0])}
    return {text: own for text, own in found.items() if limits.FIRST_YEAR <= own["year"] <= limits.LAST_YEAR}


def month(word: str) -> int | None:
    """The number of the month that a word names or abbreviates."""
    bare = labels.unaccented(word)
    return next((n for n, pattern in enumerate(_MONTHS.split(), 1) if len(bare) < 13 and re.match(pattern, bare)), None)


def readings(text: str) -> tuple[datetime.date | None, datetime.date | None]:
    """A date with a four-digit year, read with the day first and with the month first."""
    if re.match(r"(1[5-9]|2\d)\d\d-\d\d-\d\d\b", text):
        with suppress(ValueError):
            return (datetime.date.fromisoformat(text[:10]),) * 2
    if not is_misdated(text):
        return None, None
    bare = re.sub(r"^(\d\d)(\d\d)(?=(1[5-9]|[2-9]\d)\d\d$)", r"\1/\2/", _bare(text))
    english = re.sub("[a-z]+", lambda own: parser.parserinfo.MONTHS[n - 1][0] if (n := month(own[0])) else own[0], bare)
    with suppress(ValueError):
        by_day, by_month = (parser.parse(english, dayfirst=first).date() for first in (True, False))
        # dateutil swaps a day and a month that do not fit the order asked for, even after the year.
        first = re.match(r"\D*(\d\d?)/\d\d?/\d{4}", bare)
        fits = (by_day.day == int(first[1]), by_month.month == int(first[1])) if first else (True, True)
        if by_day.year >= limits.FIRST_YEAR:
            return (by_day if first else by_month) if fits[0] else None, by_month if fits[1] else None
    return None, None


def is_misdated(text: str) -> bool:
    """Whether a text has the form of a date with its year in full, though there may be no such day."""
    lengths = _lengths(text)
    return lengths == [8] or (len(lengths) == 3 and 4 in lengths and lengths.count(0) < 2)


def is_date_like(text: str) -> bool:
    """Whether a text is meant as a date, however badly it is written."""
    return sum(map(str.isdigit, text)) >= 4


def why_not(text: str) -> str:
    """Why a text is not a date, and the mend."""
    if len(lengths := _lengths(text)) == 3 and max(lengths) <= 2:
        return "has a two-digit year, which may be in either century. Write the years with four digits."
    if re.fullmatch(r"\d{5}(\.\d*)?", text):
        return "is a count of days, and programs count from different dates. Format the column as dates."
    return "is not a date. Write it as in 2020-01-31."


def _bare(text: str) -> str:
    """A date without its time, and without the words and signs that dateutil does not know."""
    date = _TIME.sub("", labels.unaccented(re.sub(r"\.0+$", "", text)))
    return re.sub(r"(?:(?<![a-z])(?:er|del?|of)\b|[^a-z0-9])+", "/", date).strip("/")


def _lengths(text: str) -> list[int]:
    """The lengths of a date's numbers, and 0 for a month's name."""
    return [len(p) * p.isdigit() for p in re.findall(r"\d+|[a-z]+", _bare(text)) if p.isdigit() or month(p)]
