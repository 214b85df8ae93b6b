"""What each number is a count or rate of, on which day, and in what unit."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.data.readers import dates
from bayesmort.data.readers.context import Context
from bayesmort.data.readers.options import Options

# "population" is a head count of unstated date; "start" and "end" are those on 1 January and 31 December.
MEASURES = ("deaths", "exposure", "population", "initial", "start", "end", "rate", "probability")
DEATHS, EXPOSURE, POPULATION, INITIAL, START, END, RATE, PROBABILITY = range(len(MEASURES))
DESCRIPTIONS = (
    *("deaths", "central exposure", "population", "initial exposure"),
    *("population on 1 January", "population on 31 December", "death rate", "probability of death"),
)
NOT_READ = -1
_ON_THE_DAY = {dates.FIRST_DAY: START, dates.MID_YEAR: EXPOSURE, dates.LAST_DAY: END}


def from_context(context: Context) -> str:
    """The measure of a table whose header does not give it."""
    measure = context.fact("measure")
    if measure is None:
        raise BayesmortError(
            f"{context.where} does not say whether it holds deaths or exposures. If it is a life table or holds rates "
            "alone, it lacks the counts that the models need; if not, pass bm.read({'deaths': path, 'exposure': path})."
        )
    return str(measure)


def dated(
    measures: np.ndarray,
    days: np.ndarray,
    years: np.ndarray,
    headed: bool,
    stamped: bool,
    context: Context,
    options: Options,
) -> np.ndarray:
    """The measures, with each head count made that of its day.

    `headed` says that the header gave the measures. `stamped` says that the days come from dates such as 2019-01-01,
    which programs also write for a whole year.
    """
    if days.any() and len({*(died := (years * 10_000 + days) * (measures == DEATHS)).ravel()}) > len(
        {*(died // 10_000).ravel()}
    ):
        raise BayesmortError(f"{context.where} has deaths for several dates in a year: sum the deaths to years first.")
    people = measures == POPULATION
    if not headed and "exposure" not in (context.title.get("measure"), context.published.get("measure")):
        # A population on a date stays one, even if the caller or the file's name calls it the exposure.
        people = people | (measures == EXPOSURE)
    of_people = (measures == POPULATION).any() or context.says_population()
    if stamped and ((measures == DEATHS).any() or not of_people):
        if not of_people and options.exposure is None and (people & np.isin(days, [101, 1231])).any():
            options.note(
                "The exposures are labelled by dates, and were read as those of the whole year. If they are "
                "populations on those dates, pass exposure='start_of_year' or exposure='end_of_year'.",
                context.where,
            )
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
        raise BayesmortError(
            f"{context.where} has a column of deaths or people per so many, which is a rate and not a count. "
            "Head it 'rate', and supply the deaths or the exposures."
        )
    return np.where(is_rate, 1 / options.rates_per, factors) if options.rates_per else factors
