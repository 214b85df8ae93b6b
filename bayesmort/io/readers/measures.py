"""What each number is a count or rate of, on which day, and in what unit."""

import re

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import dates
from bayesmort.io.readers.context import Context
from bayesmort.io.readers.options import Options

# "population" is a head count of unstated date.
DESCRIPTIONS: tuple[str, ...] = (
    "deaths",
    "central exposure",
    "population",
    "initial exposure",
    "population on 1 January",
)
DESCRIPTIONS += ("population on 31 December", "death rate", "probability of death")
MEASURES = ("deaths", "exposure", "population", "initial", "start", "end", "rate", "probability")
DEATHS, EXPOSURE, POPULATION, INITIAL, START, END, RATE, PROBABILITY = range(len(MEASURES))
NOT_READ = -1
_ON_THE_DAY = {dates.FIRST_DAY: START, dates.MID_YEAR: EXPOSURE, dates.LAST_DAY: END}


def dated(
    measures: np.ndarray,
    days: np.ndarray,
    years: np.ndarray,
    headed: bool,
    written: str,
    context: Context,
    options: Options,
) -> np.ndarray:
    """The measures, with each head count made that of its day. `headed` says that the header gave the measures."""
    died = np.unique((years.astype(int) * 10_000 + days) * (measures == DEATHS)) if days.any() else days.ravel()[:1]
    if np.unique(died // 10_000).size < died.size:
        raise BayesmortError(f"{context.where} has deaths for several dates in a year: sum the deaths to years first.")
    people = measures == POPULATION
    if not headed and "exposure" not in (context.title.get("measure"), context.published.get("measure")):
        # A population on a date stays one, even if the caller or the file's name calls it the exposure.
        people = people | (measures == EXPOSURE)
    said = {facts.get("measure") for facts in (context.title, context.sheet, context.file)}
    of_people = (measures == POPULATION).any() or said & {"population", "start", "end"}
    # Programs also write a date such as 2019-01-01 for a whole year.
    if re.search(r"\d{4}-\d\d-\d\d", written) and ((measures == DEATHS).any() or not of_people):
        if not of_people and options.exposure is None and (people & np.isin(days, [101, 1231])).any():
            mend = "If they are populations on those dates, pass exposure='start_of_year' or exposure='end_of_year'."
            options.note(f"The exposures have dates, and were read as those of the whole year. {mend}", context.where)
        days = np.zeros_like(days)
    days = np.where(people, np.where(days > 0, days, context.day), 0)
    usual = np.isin(days, list(_ON_THE_DAY))
    measures = np.select([days == day for day in _ON_THE_DAY], list(_ON_THE_DAY.values()), measures)
    if usual.any() and ((days > 0) & ~usual).any():
        options.note("Populations on days other than 1 January, 1 July and 31 December were not read.", context.where)
    return np.where((days > 0) & ~usual, NOT_READ if usual.any() else POPULATION, measures)


def scales(stated: np.ndarray, measures: np.ndarray, context: Context, options: Options) -> np.ndarray:
    """The factor on each value, from `rates_per`, else its heading, else the title."""
    is_rate, is_count = measures >= RATE, (measures < RATE) & (measures != NOT_READ)
    stated = np.where(np.isnan(stated), context.published.get("scale", np.nan), stated)
    titled = context.title.get("scale", 1.0)
    # A unit in the title of deaths and people together is taken for neither, unless their own headings settle it.
    if titled > 1 and np.unique(measures[is_count] == DEATHS).size > 1:
        if np.isnan(stated).all():
            raise BayesmortError(
                f"{context.where}: the title gives a unit of {titled:,.0f}, but not of what. Say which columns, as in "
                "columns={'heading': 'exposure (thousands)'}."
            )
        titled = 1.0
    factors = np.where(np.isnan(stated), np.where(is_rate, min(titled, 1), max(titled, 1)), stated)
    if ((factors < 1) & is_count).any():
        raise BayesmortError(f"{context.where} has deaths or people per so many. Call that column 'rate' in columns=.")
    return np.where(is_rate, 1 / options.rates_per, factors) if options.rates_per else factors
