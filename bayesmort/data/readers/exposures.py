"""Central exposures from whatever the source gives in their place."""

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.data.readers.grid import Grid, Layer
from bayesmort.data.readers.options import Options, listed
from bayesmort.data.readers.tables import (
    DEATHS,
    END,
    EXPOSURE,
    INITIAL,
    POPULATION,
    PROBABILITY,
    RATE,
    START,
    Table,
    files,
)

_AS_TOLD = {"central": EXPOSURE, "initial": INITIAL, "start_of_year": START}
_NOTES = {
    POPULATION: "The population was taken as mid-year, and so as the central exposure. Pass exposure='central' to "
    "confirm that, or exposure='start_of_year' if it was counted on 1 January.",
    INITIAL: "Initial exposures were converted to central ones by subtracting half the deaths. "
    "Pass exposure='initial' to confirm that.",
    START: "The exposure was taken as the mean of the populations at the start and the end of each year. "
    "Pass exposure='start_of_year' to confirm that.",
}


def chosen_measures(
    records: pd.DataFrame, populations: list[str], tables: list[Table], options: Options
) -> pd.DataFrame:
    """Keep the best pair of measures for each population and year, as deaths, exposure, initial, start or rate."""
    measure, population = records["measure"].to_numpy().copy(), records["population"].to_numpy()
    if (measure == END).any():
        records = records.assign(year=records["year"] + (measure == END))
        measure[measure == END] = START
    if (measure == PROBABILITY).any():
        value = records["value"]
        records = records.assign(value=value.where(measure != PROBABILITY, value / (1 - value.clip(upper=1.9) / 2)))
        measure[measure == PROBABILITY] = RATE

    def held(kinds: list[int], groups: np.ndarray) -> np.ndarray:
        return (np.bincount(groups, np.isin(measure, kinds)) > 0)[groups]

    _check_pairs(records, measure, populations, tables)
    slices = pd.factorize(population.astype(np.int64) * 10_000 + records["year"].to_numpy())[0]
    keep = np.ones(measure.size, bool)
    if options.exposure in ("initial", "start_of_year"):
        # A column that says it is what the caller asked for outranks one headed just "exposure".
        keep &= ~(np.isin(measure, [EXPOSURE, POPULATION]) & held([_AS_TOLD[options.exposure]], population))
    keep &= (measure != POPULATION) | ~held([EXPOSURE], slices)
    if options.exposure != "initial":
        keep &= (measure != INITIAL) | ~held([EXPOSURE, POPULATION], slices)
    if options.exposure != "start_of_year":
        keep &= (measure != START) | ~held([EXPOSURE, POPULATION, INITIAL, RATE], population)
    counted = held([EXPOSURE, POPULATION, INITIAL], slices) | held([START], population) & (
        options.exposure == "start_of_year"
    )
    keep &= (measure != RATE) | ~(held([DEATHS], slices) & counted)
    if options.exposure is None:
        for kind, note in _NOTES.items():
            for table in np.unique(records["table"].to_numpy()[keep & (measure == kind)]):
                options.note(note, tables[table].where)
        measure[measure == POPULATION] = EXPOSURE
    else:
        central = np.array([table.publisher in ("hmd", "wonder") for table in tables])[records["table"]] & (
            measure == EXPOSURE
        )
        measure[np.isin(measure, [EXPOSURE, POPULATION, INITIAL, START]) & ~central] = _AS_TOLD[options.exposure]
        if options.exposure != "central" and not (keep & (measure == _AS_TOLD[options.exposure])).any():
            raise BayesmortError(
                f"exposure={options.exposure!r} does not apply: these exposures are central. Leave it out."
            )
    # In a year of territorial change, "1959-" ends the old series and "1959+" starts the new one.
    superseded = (records["side"].to_numpy() < 0) & (measure != START)
    if superseded.any():
        by_measure = pd.factorize(slices * 10 + measure)[0]
        superseded &= (np.bincount(by_measure, records["side"].to_numpy() >= 0) > 0)[by_measure]
        for table in np.unique(records["table"].to_numpy()[superseded]):
            options.note(
                "Of a year given twice, as in 1959- and 1959+, the later territory (+) was kept.", tables[table].where
            )
    records = records.assign(measure=measure)
    return records if (keep & ~superseded).all() else records[keep & ~superseded].reset_index(drop=True)


def _check_pairs(records: pd.DataFrame, measure: np.ndarray, populations: list[str], tables: list[Table]) -> None:
    population = records["population"].to_numpy()
    deaths, rates, people = (
        np.bincount(population, np.isin(measure, kinds), len(populations)) > 0
        for kinds in ([DEATHS], [RATE], [EXPOSURE, POPULATION, INITIAL, START])
    )
    lacking = np.flatnonzero(deaths.astype(int) + rates + people == 1)
    if not lacking.size:
        return
    first = lacking[0]
    own = [tables[table] for table in np.unique(records["table"].to_numpy()[population == first])]
    where = files(own)
    if rates[first]:
        raise BayesmortError(
            f"{where}: there are death rates but no counts. The models need counts, because a rate from 10 deaths is "
            "far less certain than one from 10,000, and the rate alone does not tell which it is. "
            "Add the deaths or the exposures."
        )
    has, lacks = ("deaths", "exposure") if deaths[first] else ("exposures", "deaths")
    mend = f"Pass the {lacks} too" + (" (or populations, or death rates)" if deaths[first] else " (or death rates)")
    mend += ", as in bm.read([deaths_file, exposure_file])."
    if own[0].unused:
        unused = listed([repr(name) for name in own[0].unused], 8)
        mend += f" If one of the columns {unused} holds it, pass columns={{name: {lacks!r}}}."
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


def fill_from_rates(grid: Grid, deaths: Layer, exposure: Layer, rates: Layer, options: Options) -> None:
    """Complete whichever of deaths and exposure the source gave as rates."""
    young = rates.values[:, :, grid.starts < 90]
    young = young[young > 0]
    if young.size and (young > 1).mean() > 0.1 and options.rates_per is None:
        record = rates.origin.ravel()[np.nanargmax(np.where(grid.starts[:, None] < 90, rates.values, np.nan))]
        raise BayesmortError(
            f"{grid.place(record)}: the death rate {grid.records['value'].iat[record]:g} is too high to be per person. "
            "Give the unit, as in rates_per=1000."
        )
    lacks_exposure = rates.present & deaths.present & ~exposure.present
    lacks_deaths = rates.present & exposure.present & ~deaths.present
    np.divide(
        deaths.values,
        rates.values,
        out=exposure.values,
        where=lacks_exposure & (rates.values > 0) & (deaths.values > 0),
    )
    # The HMD prints no rate where nobody is alive.
    exposure.values[lacks_exposure & (deaths.values == 0) & np.isnan(rates.values)] = 0
    deaths.values[lacks_deaths] = (rates.values * exposure.values)[lacks_deaths]
    exposure.origin[lacks_exposure], deaths.origin[lacks_deaths] = (
        rates.origin[lacks_exposure],
        rates.origin[lacks_deaths],
    )
    unknowable = (lacks_exposure & (deaths.values == 0) & (rates.values == 0)).any(axis=(1, 2, 3))
    for population in np.flatnonzero(unknowable):
        options.note(
            "Exposures were worked out as deaths / rate, which is impossible where there are no deaths. Those "
            "cells are "
            "masked, which overstates mortality where deaths are few; the exposure files avoid that.",
            grid.populations[population],
        )


def fill_from_initial(grid: Grid, deaths: Layer, exposure: Layer, initial: Layer) -> None:
    """Central exposure is the initial one less half the deaths."""
    excess = deaths.values > initial.values
    if excess.any():
        records = deaths.origin[excess][0], initial.origin[excess][0]
        raise BayesmortError(
            f"{grid.place(*records)}: {deaths.values[excess][0]:g} deaths among {initial.values[excess][0]:g} initial "
            f"lives ({grid.cell(records[0])}). Correct the cell, or check that the exposures are initial ones."
        )
    given = initial.present
    exposure.values[given], exposure.origin[given] = (initial.values - deaths.values / 2)[given], initial.origin[given]


def fill_from_populations(years: np.ndarray, exposure: Layer, after: Layer, before: Layer) -> np.ndarray:
    """Average each year's opening and closing population; `before` holds the counts before a territorial change."""
    opening = Layer(np.where(after.present, after.values, before.values), np.maximum(after.origin, before.origin))
    closing = np.where(before.present, before.values, after.values)
    given = np.zeros(exposure.values.shape, bool)
    given[..., :-1] = opening.present[..., :-1] & opening.present[..., 1:] & (np.diff(years) == 1)
    mean = (opening.values + np.roll(closing, -1, axis=3)) / 2
    exposure.values[given], exposure.origin[given] = mean[given], opening.origin[given]
    return given
