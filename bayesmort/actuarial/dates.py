"""The day of a valuation, and times from it in years. A valuation is at the start of its day."""

import calendar
import datetime

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.io.readers.dates import readings

type Day = str | datetime.date | np.datetime64


def checked_day(date: object) -> datetime.date:
    # A pandas NaT is a date, and prints as none.
    text = str(date) if isinstance(date, str | datetime.date | np.datetime64) else ""
    text = text[:10] if isinstance(date, np.datetime64 | datetime.date) else text
    if len(days := {day for day in readings(text) if day}) != 1:
        why = "may have the day or the month first" if days else "is not a day"
        raise BayesmortError(f"date={date!r} {why}. Write it as in date='2026-12-31'.")
    return days.pop()


def elapsed(day: datetime.date) -> float:
    """The share of its year that has passed. Months count alike, as they do for monthly payments."""
    return (day.month - 1 + (day.day - 1) / calendar.monthrange(day.year, day.month)[1]) / 12


def years_since(dates: np.ndarray, day: datetime.date) -> np.ndarray:
    """Exact ages on `day`: the whole years, and the share that has passed of the time between two anniversaries."""
    months, today = dates.astype("datetime64[M]"), np.datetime64(day)
    day_of_month, month = dates - months.astype("datetime64[D]"), months - dates.astype("datetime64[Y]")
    before, this, after = (
        (np.datetime64(f"{day.year + step:04}") + month).astype("datetime64[D]") + day_of_month for step in (-1, 0, 1)
    )
    whole = (today.astype("datetime64[Y]") - dates.astype("datetime64[Y]")) / np.timedelta64(1, "Y")
    return whole + (today - this) / np.where(today < this, this - before, after - this)


def in_words(day: datetime.date | str) -> str:
    day = datetime.date.fromisoformat(str(day))
    return f"{day.day} {day:%B} {day.year}"
