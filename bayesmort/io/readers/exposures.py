"""Central exposures from whatever the source gives in their place."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers.grid import Measured, RecordGrid
from bayesmort.io.readers.options import listed
from bayesmort.io.readers.tables import CountTable
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, INITIAL, POPULATION, PROBABILITY, RATE, START

_AS_TOLD = {"central": EXPOSURE, "initial": INITIAL, "start_of_year": START, "end_of_year": END}
_DAY = "Pass exposure='central' for mid-year, 'start_of_year' for 1 January or 'end_of_year' for 31 December."
_NOTES = {
    POPULATION: f"The population was taken as mid-year, and so as the central exposure. {_DAY}",
    INITIAL: "Initial exposures were converted to central ones, less half the deaths (exposure='initial').",
    START: "Exposure is the mean of the populations at the start and the end of each year (exposure='start_of_year').",
    END: "Exposure is the mean of the populations at the end of each year and the last (exposure='end_of_year').",
}


def chosen_measures(records: pd.DataFrame, populations: list[str], tables: list[CountTable]) -> pd.DataFrame:
    """The records as `exposure=` says they are, without head counts on a day where there is something better."""
    records, options = _with_probabilities_as_rates(records, tables), tables[0].options
    measure, population = records["measure"].to_numpy().copy(), records["population"].to_numpy()
    _check_pairs(records, populations, tables)

    def has(chosen: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(population, chosen) > 0)[population]

    told, on_a_day = _AS_TOLD.get(options.exposure or ""), np.isin(measure, [START, END])
    people = np.isin(measure, [EXPOSURE, POPULATION, INITIAL, START, END])
    # A column that says it is what the caller asked for outranks one headed just "exposure".
    best = on_a_day if told in (START, END) else measure == told if told == INITIAL else people & ~on_a_day
    keep = best | ~people | ~has(best)
    central = np.array([table.publisher.central_exposures for table in tables])[records["table"]] & ~on_a_day
    if told is not None:
        measure[people & ~best & ~central] = told
        measure[(measure == INITIAL) & (told == EXPOSURE)] = EXPOSURE
        if told != EXPOSURE and not (keep & people & ~central).any():
            raise BayesmortError(f"exposure={options.exposure!r} does not apply: these are central. Leave it out.")
    backing = on_a_day & has(measure == RATE) & has(measure == DEATHS)
    for kind, note in _NOTES.items() if told is None else ():
        own = records[keep & (measure == kind) & ~central & ~backing & ~has(measure == EXPOSURE)]
        for table in (tables[number] for number in own["table"].unique()):
            if kind == POPULATION and not _is_mid_year(table, records[(measure == DEATHS) & records["value"].notna()]):
                raise BayesmortError(f"{table.where} does not say on which day its people were counted. {_DAY}")
            options.note(note, table.where)
    # The count on 31 December closes its year as that of "1959-" does, and opens the next unless another does.
    closing = measure == END
    records = records.assign(year=records["year"] + closing, side=records["side"].mask(closing, -1))
    records["measure"] = np.where(closing, START, measure).astype("i1")
    # In a year of territorial change, "1959-" ends the old series and "1959+" starts the new one.
    if (superseded := (records["side"] < 0) & (records["measure"] != START)).any():
        superseded &= records.groupby(["population", "year", "measure"])["side"].transform("max") >= 0
        for where in dict.fromkeys(tables[table].where for table in records["table"][superseded]):
            options.note("Of a year given twice, as 1959- and 1959+, the later territory was kept.", where)
    return records[keep & ~superseded].reset_index(drop=True)


def _is_mid_year(table: CountTable, deaths: pd.DataFrame) -> bool:
    """Users mean a tidy table's `population`, or any column of people beside the deaths, as the exposure.

    An office's table may be of any day. So may one with a year more than the deaths, as counts of 1 January need.
    """
    layout, people = table.layout, table.records[table.records["measure"] == POPULATION].dropna(subset="value")
    tidy = (c for c in layout.values() if not layout.facts[c].keys() & {"year", "age"})
    plain = any(layout.facts[c].get("measure") in ("deaths", "rate") or "pop" in layout.names[c].lower() for c in tidy)
    beyond = people["year"].isin([deaths["year"].min() - 1, deaths["year"].max() + 1]).any()
    return layout.source.given.get("measure") == "exposure" or (plain and not beyond)


def _with_probabilities_as_rates(records: pd.DataFrame, tables: list[CountTable]) -> pd.DataFrame:
    """The rate at which, with deaths spread evenly over a group of ages, the probability of dying in it is q."""
    if not (chosen := records["measure"] == PROBABILITY).any():
        return records
    q, width = records["value"], records["width"].astype(float)
    for table in records["table"][chosen & (width > 1) & np.isfinite(width)].unique():
        mend = "If it is for one year, read it as a rate, as in columns={'qx': 'rate'}."
        tables[table].layout.source.note(f"q was read as the probability of dying in the whole group of ages. {mend}")
    # Everyone dies in the open group, so a q of 1 there says nothing of the rate.
    years = width.where(np.isfinite(width), np.where(q < 1, 1, np.nan))
    rate = q / (years.where(q <= 1, years.clip(upper=1)) * (1 - q.clip(upper=1.9) / 2))
    return records.assign(value=q.mask(chosen, rate), measure=records["measure"].mask(chosen, RATE))


def fill(grid: RecordGrid, exposure: Measured, other: Measured) -> None:
    """Take a worse kind of count at the ages at which there is no exposure."""
    some = (grid.starts > 0) | (grid.ends < np.inf)
    overlaps = (grid.starts[:, None] < grid.ends) & (grid.starts < grid.ends[:, None]) & some
    covered = np.einsum("ab,psby->psay", overlaps | np.eye(grid.starts.size, dtype=bool), ~np.isnan(exposure.values))
    given = other.present & ~covered & ~(exposure.present & np.isnan(other.values))
    exposure.values[given], exposure.origin[given] = other.values[given], other.origin[given]


def _check_pairs(records: pd.DataFrame, populations: list[str], tables: list[CountTable]) -> None:
    population = records["population"].to_numpy()
    deaths, rates, people = (
        np.bincount(population, records["measure"].isin(kinds), len(populations)) > 0
        for kinds in ([DEATHS], [RATE], [EXPOSURE, POPULATION, INITIAL, START, END])
    )
    if not (lacking := np.flatnonzero(deaths.astype(int) + rates + people == 1)).size:
        return
    first = lacking[0]
    own = [tables[table] for table in np.unique(records["table"].to_numpy()[population == first])]
    where = listed([table.where for table in own])
    if rates[first]:
        raise BayesmortError(f"{where} has rates alone, and others have counts. Add its counts, or read it by itself.")
    has, lacks = ("deaths", "exposure") if deaths[first] else ("exposures", "deaths")
    mend = f"Pass the {lacks} too" + (" (or populations, or death rates)" if deaths[first] else " (or death rates)")
    mend += ", as in bm.read([deaths_file, exposure_file])."
    if split_by := next((table.split_by for table in tables if table.split_by), None):
        mend = f"If the other files are not split by {split_by!r}, sum over it with columns={{{split_by!r}: 'sum'}}."
    elif unread := own[0].unread:
        names = listed([*map(repr, unread)], 8)
        mend += f" If one of the columns {names} holds it, name that, as in columns={{{unread[-1]!r}: {lacks!r}}}."
    elif not own[0].guessed and populations[first].replace(".", "").isdigit():
        mend += " If the column 'population' counts people, pass columns={'population': 'exposure'}."
    if lacking.size > 1:
        mend += (
            f" The same holds for {listed([populations[other] for other in lacking[1:]])}; if these are one "
            "population under different names, name it with population=."
        )
    elif len(populations) > 1:
        mend += " To read the other populations alone, list them in population=."
    raise BayesmortError(f"{where}: there are {has} but no {lacks} for {populations[first]!r}. {mend}")


def check_unit(grid: RecordGrid, rates: Measured, used: np.ndarray) -> None:
    """Refuse rates that cannot be per person."""
    young = np.where(used & (grid.starts[:, None] < 90), np.nan_to_num(rates.values), 0)
    grid.options.used |= {"rates_per"} if young.any() else set()
    if (young > 1).sum() > (young > 0).sum() / 10 and grid.options.rates_per is None:
        raise BayesmortError(
            f"{grid.place(rates.origin.ravel()[young.argmax()])}: the death rate {young.max():g} is too high to be "
            "per person. Give the unit, as in rates_per=1000."
        )


def fill_from_rates(grid: RecordGrid, deaths: Measured, exposure: Measured, rates: Measured) -> None:
    """Complete whichever of deaths and exposure the source gave as rates."""
    lacks_exposure = rates.present & deaths.present & ~exposure.present
    lacks_deaths = rates.present & exposure.present & ~deaths.present
    check_unit(grid, rates, lacks_exposure | lacks_deaths)
    known = lacks_exposure & (rates.values > 0) & (deaths.values > 0)
    exposure.values[known] = deaths.values[known] / rates.values[known]
    # The HMD prints no rate where nobody is alive.
    exposure.values[lacks_exposure & (deaths.values == 0) & np.isnan(rates.values)] = 0
    deaths.values[lacks_deaths] = np.where(exposure.values == 0, 0, rates.values * exposure.values)[lacks_deaths]
    exposure.origin[lacks_exposure] = rates.origin[lacks_exposure]
    deaths.origin[lacks_deaths] = rates.origin[lacks_deaths]


def from_initial(grid: RecordGrid, deaths: Measured, initial: Measured, rates: Measured) -> Measured:
    """Central exposure is the initial one less half the deaths."""
    cause = "{:g} deaths among {:g} initial lives. Correct the cell, or check that the exposures are initial ones."
    grid.refuse(deaths.values > initial.values, cause, deaths, initial)
    central = np.where(deaths.present, initial.values - deaths.values / 2, initial.values / (1 + rates.values / 2))
    return Measured(central, initial.origin)


def fill_from_populations(
    years: np.ndarray, exposure: Measured, after: Measured, before: Measured, wanted: np.ndarray | bool = True
) -> np.ndarray:
    """Where the exposure is missing, average the year's opening and closing population.

    `before` holds the counts that close a year: those of 31 December, or from before a territorial change.
    """
    opening = Measured(np.where(after.present, after.values, before.values), np.maximum(after.origin, before.origin))
    closing = np.where(before.present, before.values, after.values)
    given = np.zeros(exposure.values.shape, bool)
    given[..., :-1] = opening.present[..., :-1] & opening.present[..., 1:] & (np.diff(years) == 1)
    given &= np.isnan(exposure.values) & wanted
    mean = (opening.values + np.roll(closing, -1, axis=3)) / 2
    exposure.values[given], exposure.origin[given] = mean[given], opening.origin[given]
    return given
