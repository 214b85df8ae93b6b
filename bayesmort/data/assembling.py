"""From the tables' records to one checked panel."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort._dimensions import SEXES, runs
from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.data import levels, open_top, suppression
from bayesmort.data.arrays import PanelArrays
from bayesmort.data.checks import CORRECT_IT, checked_counts, covered
from bayesmort.data.hidden_cells import hidden_cells
from bayesmort.data.panel import MortalityData, changed, panel_of
from bayesmort.data.rates_alone import panel_of_rates
from bayesmort.data.recovering import recovered
from bayesmort.demography import periods
from bayesmort.io.readers import accounting, ages, exposures, totals, vocabulary
from bayesmort.io.readers.grid import FEMALE, MALE, TOTAL, Measured, RecordGrid
from bayesmort.io.readers.layout import holds_counts
from bayesmort.io.readers.naming import joined
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.registry import ORDINARY
from bayesmort.io.readers.tables import CountTable, files
from bayesmort.io.readers.vocabulary import DEATHS, END, EXPOSURE, INITIAL, POPULATION, PROBABILITY, RATE, START

_USUAL_WIDTH, _FEWEST_STEPS = 5, 3
_FEWEST_ONES, _SUPPRESSED = 5, 10
_LAST_SURVIVORS_AGE, _LAST_SURVIVORS = 90, 5
_SWAPPED = (
    "deaths ({:g}) are not below the exposure ({:g}), here and in most other rows. The two columns or files seem to be "
    "swapped; or give the exposure's unit, as in columns={{'heading': 'exposure (thousands)'}} or "
    "bm.read({{'deaths': path, 'exposure (thousands)': path}})."
)


def assemble(tables: list[CountTable], options: Options) -> MortalityData:
    """The panel that the tables describe."""
    where = files(tables)
    spans = _periods(tables)
    bare = {int(age) for table in tables for age in table.records["age"][table.records["width"].isna()].unique()}
    opened = {int(age) for table in tables for age in table.records["age"][np.isinf(table.records["width"])].unique()}
    for table in tables:
        table.records = ages.with_true_widths(table.records, opened, table.layout.source)
        if spans and not table.records["period"].any():
            table.records = _by_periods(table, spans, options)
    records, populations, labels = joined(tables, options)
    if records.empty:
        raise BayesmortError(f"{where}: there is no value for any age.")
    if records["measure"].isin([RATE, PROBABILITY]).all():
        _require_no_counts(tables)
        if options.age_basis != "last" and _by_nearest_birthday(tables, options):
            raise BayesmortError(
                f"{where} has rates by cohort or by age nearest birthday. Only counts can be converted."
            )
        grid = RecordGrid(records.assign(probability=records["measure"] == PROBABILITY), populations, tables)
        arrays = panel_of_rates(grid, where, bare, options)
    else:
        grid = RecordGrid(exposures.chosen_measures(records, populations, tables), populations, tables)
        arrays = _panel_of_counts(grid, where, bare, options)
    for message, certain in levels.implausible(arrays):
        if certain and options.check_level:
            raise BayesmortError(
                f"{where}: {message} A unit is given as in columns={{'heading': 'deaths (thousands)'}}. If these are "
                "the true counts, pass check_level=False."
            )
        options.note(message, where)
    return panel_of(arrays.but(source=where, periods=spans)).with_groups(**labels)


def _require_no_counts(tables: list[CountTable]) -> None:
    """Rates are not alone merely because the heading of their counts was not understood."""
    for table, layout in ((table, table.layout) for table in tables if table.publisher is ORDINARY):
        counts = (layout.call(column) for column in layout.free() if holds_counts(layout.body, column))
        if unread := [name for name in counts if name in table.unread]:
            raise BayesmortError(
                f"{table.where} has rates, and numbers under {unread[0]!r} that may be their counts. Say what those "
                f"are, as in columns={{{unread[0]!r}: 'deaths'}}, or take the rates alone with "
                f"columns={dict.fromkeys(unread)}."
            )


def _panel_of_counts(grid: RecordGrid, where: str, bare: set[int], options: Options) -> PanelArrays:
    """`bare` are the ages that were written with no width."""
    measure, side = grid.records["measure"].to_numpy(), grid.records["side"].to_numpy()
    deaths, exposure = grid.layer(measure == DEATHS), grid.layer(measure == EXPOSURE)
    if (measure == POPULATION).any():
        exposures.fill(grid, exposure, grid.layer(measure == POPULATION))
    if (measure == INITIAL).any():
        initial = exposures.from_initial(grid, deaths, grid.layer(measure == INITIAL), grid.layer(measure == RATE))
        exposures.fill(grid, exposure, initial)
    layers = [deaths, exposure]
    if (measure == START).any():
        layers += [grid.layer((measure == START) & (side >= 0)), grid.layer((measure == START) & (side < 0))]
    if (measure == RATE).any():
        rates = grid.layer(measure == RATE)
        if layers[2:] and (uncounted := rates.present & ~deaths.present & ~exposure.present).any():
            exposures.fill_from_populations(grid.years, exposure, layers[2], layers[3], uncounted)
        exposures.fill_from_rates(grid, deaths, exposure, rates)
    _settle_blanks(grid, layers, [totals.without_totals(grid, layer) for layer in layers], options)
    sexes = _choose_sexes(grid, layers, options)
    if not ((people := _anyone(layers[1:])).present.any() and deaths.present.any()):
        raise _nothing_usable(grid, where, deaths, people)
    hidden, (least, most) = hidden_cells(grid, deaths, people)
    if hidden.any() and (np.isin(measure, [INITIAL, RATE]).any() or _by_nearest_birthday(grid.tables, options)):
        raise BayesmortError(
            f"{where}: suppressed deaths need central exposures or populations, by age last birthday. Initial "
            "exposures, rates and other ages cannot be converted without the counts."
        )
    # The hidden counts stand at their least. Their widths, and the number of cells, are summed as they are.
    deaths.values[hidden] = least
    tallies = [own + 0 * deaths.values for own in (hidden * (most - least), 1) if hidden.any()]
    groups = ages.common_groups(grid, layers)
    tallies = [ages.regrouped(grid, Measured(own, deaths.origin), groups) for own in tallies]
    deaths, exposure, *counted = (ages.regrouped(grid, layer, groups) for layer in layers)
    starts, widths = np.array([start for start, _ in groups]), np.array([end - start for start, end in groups])
    _settle_absent_rows(grid, deaths, _anyone([exposure, *counted]), options)
    if _by_nearest_birthday(grid.tables, options):
        ages.by_last_birthday(deaths, starts, widths)
        ages.by_last_birthday(exposure, starts, widths)
    estimated = exposures.fill_from_populations(grid.years, exposure, counted[0], counted[1]) if counted else False
    if (measure == RATE).any():
        _recover_exposures(grid, deaths, exposure, starts, widths, options)
    if sexes == [TOTAL]:
        _sum_sexes(deaths, exposure, *tallies)
    estimated = np.broadcast_to(estimated, deaths.values.shape)[:, sexes]
    deaths, exposure = deaths[:, sexes], exposure[:, sexes]
    if absent := [age for (_, end), (start, _) in pairwise(groups) for age in range(int(end), start)]:
        options.note(f"There are no rows for the ages {runs(absent)}.", where)
    _check_counts(grid, deaths, exposure, starts, estimated, options)
    if not ((exposure.values > 0) & ~np.isnan(deaths.values)).any():
        raise _nothing_usable(grid, where, deaths, exposure)
    labelled = covered(grid, _with_both(grid, deaths, exposure), "both deaths and exposure", sexes, starts)
    arrays = checked_counts(labelled(deaths.values), labelled(exposure.values), widths)
    if starts[-1] in bare and np.isfinite(widths[-1]) and not options.closed and open_top.is_open(arrays):
        arrays = open_top.opened(arrays)
    if not tallies:
        return arrays
    width, parts = (np.nan_to_num(labelled(own.values[:, sexes])) for own in tallies)
    return suppression.between(arrays, arrays.deaths + width, parts)


def _anyone(layers: list[Measured]) -> Measured:
    """Where any kind of count has people, and a record of them."""
    return Measured(np.fmax.reduce([own.values for own in layers]), np.max([own.origin for own in layers], axis=0))


def _periods(tables: list[CountTable]) -> periods.Periods:
    """The periods of several years that the tables name."""
    named = pd.concat([table.records[["year", "period"]][table.records["period"] > 0] for table in tables])
    try:
        return periods.checked_periods(
            (year - (n - 1) // 2, year + n // 2) for year, n in named.drop_duplicates().to_numpy()
        )
    except BayesmortError as error:
        raise BayesmortError(f"{files(tables)}: {error}") from None


def _by_periods(table: CountTable, spans: periods.Periods, options: Options) -> pd.DataFrame:
    """A table by single years, summed to the periods that other tables have."""
    records = table.records
    own = [(first, last) for first, last in spans if set(range(first, last + 1)) <= set(records["year"].unique())]
    if (
        not own
        or not records["measure"].isin([DEATHS, EXPOSURE, POPULATION]).all()
        or options.exposure not in (None, "central")
    ):
        raise BayesmortError(
            f"{table.where} goes by single years, and other tables by periods. Give all by the same periods, or give "
            "deaths or central exposures for every year of a period."
        )
    options.show("Its single years were summed to the periods of the other tables.", table.where)
    middles = {year: periods.middle(first, last) for first, last in own for year in range(first, last + 1)}
    records = records[records["year"].isin(list(middles))]
    records = records.assign(season=records["year"], year=records["year"].map(middles))
    years = records.groupby(accounting.CELL)["season"].transform("nunique")
    whole = years == records["year"].map(Counter(middles.values()))
    return accounting.summed(records[whole], False, table.layout.source)


def _by_nearest_birthday(tables: list[CountTable], options: Options) -> bool:
    """Whether the ages of deaths and exposures are half a year above those at the last birthday."""
    flows = [table for table in tables if not table.records["measure"].isin([START, END]).all()]
    nearest = [t for t in flows if not t.layout.keys("birth_year") and any(map(vocabulary.by_birth_year, t.says()))]
    if options.age_basis is None and 0 < len(nearest) < len(flows):
        raise BayesmortError(
            f"{nearest[0].where} goes by year of birth or by age nearest birthday, and other tables do not say so. If "
            "all do, pass age_basis='nearest'; if none does, age_basis='last'. Otherwise they cannot be paired."
        )
    if options.age_basis is None and nearest:
        options.note(
            "The ages are those at the nearest birthday, or by year of birth, and were converted to ages at the last "
            "birthday by moving half a year's counts down from each. Pass age_basis='nearest' to confirm that.",
            files(nearest),
        )
    return options.age_basis == "nearest" or (options.age_basis is None and bool(nearest))


def _nothing_usable(grid: RecordGrid, where: str, deaths: Measured, people: Measured) -> BayesmortError:
    def extent(layer: Measured) -> str:
        valued = ~np.isnan(layer.values)
        sexes = [sex for sex, has in zip(SEXES, valued.any(axis=(0, 2, 3)), strict=False) if has]
        by_sex = f" ({', '.join(sexes)})" if sexes and valued.shape[1] == len(SEXES) else ""
        return runs(grid.years[valued.any(axis=(0, 1, 2))]) + by_sex

    return BayesmortError(
        f"{where}: no cell has both deaths and a positive exposure. Years with deaths: {extent(deaths)}; with "
        f"exposure: {extent(people)}. The two must share years, sexes and ages, and populations at the start of a year "
        "need the next year's too."
    )


def _settle_blanks(grid: RecordGrid, layers: list[Measured], zeros: list[np.ndarray], options: Options) -> None:
    """Decide whether a dash is zero or missing: as told, else as the table's totals prove, else ask."""
    marks = grid.records["nil"].to_numpy()
    if not marks.any() or options.blank_deaths == "missing":
        return
    deaths, (nil, *others) = layers[0], (own.present & marks[own.origin] & np.isnan(own.values) for own in layers)
    for layer, own, proven in zip(layers[1:], others, zeros[1:], strict=True):
        layer.values[own & proven] = 0
    people = _anyone(layers[1:])
    if options.blank_deaths == "zero" or (nil.any() and zeros[0][nil].mean() >= 0.5):
        deaths.values[nil] = 0
        if options.blank_deaths is None:
            where = grid.table(deaths.origin[nil][0]).where
            options.note("Dashes or blanks among the deaths were read as zero, as the totals show.", where)
    else:
        # Deaths matter only where someone was at risk.
        cause = "a dash or blank among the deaths may mean none or not known. Pass blank_deaths='zero' or 'missing'."
        grid.refuse(nil & ((people.values > 0) | ~people.present), cause, deaths)


def _settle_absent_rows(grid: RecordGrid, deaths: Measured, people: Measured, options: Options) -> None:
    """A table that has no zeros may have left out the rows with no deaths, or with few. Masking them overstates."""
    ages = np.flatnonzero(deaths.present.any(axis=(0, 1, 3)))
    absent = ~deaths.present & deaths.present.any(axis=2, keepdims=True) & (people.values > 0)
    absent[:, :, : ages[0]] = absent[:, :, ages[-1] + 1 :] = False
    table, least = grid.table(deaths.origin.max()), np.nanmin(deaths.values, initial=np.inf)
    if not absent.any() or options.blank_deaths == "missing" or table.publisher.lists_absent_rows:
        return
    if options.blank_deaths == "zero" or (least == 1 and (deaths.values == 1).sum() >= _FEWEST_ONES):
        deaths.values[absent], deaths.origin[absent] = 0, people.origin[absent]
        options.show(f"{absent.sum():,} cells that have no row of deaths were read as having none.", table.where)
    elif 0 < least <= _SUPPRESSED and (absent & (deaths.values <= 2 * _SUPPRESSED).any(axis=3, keepdims=True)).any():
        cause = "there is no row of deaths for this cell, nor any zero, so cells with few deaths may be left out."
        grid.refuse(absent, f"{cause} Pass blank_deaths='zero' if there were none, or 'missing' to mask them.", people)


def _recover_exposures(
    grid: RecordGrid, deaths: Measured, exposure: Measured, starts: np.ndarray, widths: np.ndarray, options: Options
) -> None:
    """Fill in the exposures that were to come from a rate of zero. Masking those cells would overstate mortality."""
    from_rate = exposure.present & (grid.records["measure"].to_numpy()[exposure.origin] == RATE)
    gaps = from_rate & (deaths.values == 0) & np.isnan(exposure.values)
    for series in map(tuple, np.argwhere(gaps.any(axis=(2, 3)) & (exposure.values > 0).any(axis=(2, 3)))):
        own = recovered(deaths.values[series], exposure.values[series], starts, widths, grid.years)
        exposure.values[series][gaps[series]] = own[gaps[series]]
    if count := int((gaps & (exposure.values > 0)).sum()):
        options.show(f"Exposure is deaths / rate, and in {count:,} cells with no deaths is interpolated along cohorts.")


def _choose_sexes(grid: RecordGrid, layers: list[Measured], options: Options) -> list[int]:
    """The sexes to keep. The others are dropped from the layers, so that nobody counts twice."""
    died, people = layers[0].present.any(axis=2), _anyone(layers[1:]).present.any(axis=2)
    # Of deaths and of people, by population and sex.
    given = np.any([died, people], axis=3)
    held, summable = given.all(axis=0), (given[..., TOTAL] | given[..., :TOTAL].all(axis=2)).all(axis=0)
    by_sex, sexes = held[:, :TOTAL].any(axis=1), [SEXES.index(options.sex or "total")]
    if options.sex and not (summable if sexes == [TOTAL] else held[:, sexes]).any():
        raise unknown("sex", options.sex, np.array(SEXES)[held.any(axis=0)])
    if options.sex is None and by_sex.any():
        _check_split(grid, layers[0], by_sex, summable)
        sexes = [sex for sex in (FEMALE, MALE) if held[:, sex].any()]
    if sexes == [TOTAL]:
        if options.sex is None and given[..., :TOTAL].any() and summable.any():
            options.note("Only one of deaths and exposure is given by sex, so the sexes were summed.")
        return sexes if summable.any() else [FEMALE, MALE, TOTAL]
    for layer in layers:
        layer.drop(~np.isin(np.arange(len(SEXES)), sexes)[:, None, None])
    return sexes


def _check_split(grid: RecordGrid, deaths: Measured, by_sex: np.ndarray, summable: np.ndarray) -> None:
    """To read by sex must not lose a population, or a year, that has only its total."""
    for unsplit in np.flatnonzero(summable & ~by_sex):
        raise BayesmortError(
            f"{grid.place(deaths.origin[unsplit].max())}: {grid.populations[unsplit]!r} is not given by sex, but "
            f"{grid.populations[by_sex.argmax()]!r} is. Pass sex='total' to sum the sexes everywhere, or choose "
            "populations with population=."
        )
    total, sexes = deaths[:, TOTAL], deaths.present[:, :TOTAL].any(axis=2, keepdims=True).sum(axis=1)
    mend = "If it is the other sex, say so in sexes= or columns=; if not, choose what to read with sex=."
    grid.refuse(~np.isnan(total.values) & (sexes == 1), f"there is a total beside one sex alone. {mend}", total)
    if (~np.isnan(total.values) & (sexes == 0)).any():
        grid.options.note(
            "Some totals have no rows for one or both sexes, and were not used. To read the totals, pass sex='total'."
        )


def _sum_sexes(*layers: Measured) -> None:
    for layer in layers:
        lacking = np.isnan(layer.values[:, TOTAL]) & (layer.origin[:, [FEMALE, MALE]] >= 0).all(axis=1)
        layer.values[:, TOTAL][lacking] = (layer.values[:, FEMALE] + layer.values[:, MALE])[lacking]
        layer.origin[:, TOTAL][lacking] = layer.origin[:, FEMALE][lacking]


def _check_counts(
    grid: RecordGrid, deaths: Measured, exposure: Measured, starts: np.ndarray, estimated: np.ndarray, options: Options
) -> None:
    # Past 100, tiny exposures do give rates above 1.
    compared = (starts[:, None] < 100) & (deaths.values + exposure.values > 0)
    inverted = compared & (deaths.values >= exposure.values)
    swapped = inverted.sum(axis=(2, 3), keepdims=True) > compared.sum(axis=(2, 3), keepdims=True) * 0.75
    grid.refuse(inverted & swapped, _SWAPPED, deaths, exposure)
    # An exposure that was averaged or rounded can be zero for the last survivors of a cohort.
    lone = (deaths.values > 0) & (exposure.values == 0)
    excused = estimated | ((starts[:, None] >= _LAST_SURVIVORS_AGE) & (deaths.values <= _LAST_SURVIVORS))
    grid.refuse(lone & ~excused, "there are deaths but no exposure (deaths {:g}). " + CORRECT_IT, deaths, exposure)
    mend = "To keep those deaths, sum the oldest ages with a lower open_age=."
    grid.note(lone, "{} cells with deaths but an exposure of zero are masked. " + mend, deaths, exposure)
    exposure.values[lone] = np.nan
    absurd = (deaths.values > 2 * exposure.values + 50) & options.check_level
    masked = "here, so the cell is masked ({} such cells in all)."
    grid.note(absurd, f"Deaths far exceed the exposure {masked} Are the two swapped in that row?", deaths, exposure)
    deaths.values[absurd] = np.nan
    shared_years = exposure.present.any(axis=(1, 2), keepdims=True)
    unmatched = (deaths.values > 0) & np.isnan(exposure.values) & shared_years & ~lone
    # Groups that were summed from incomplete ages have had their own warning.
    unmatched &= grid.records["age"].to_numpy()[deaths.origin] == starts[:, None]
    grid.note(unmatched, f"There are deaths but no exposure {masked}", deaths, exposure)


def _with_both(grid: RecordGrid, deaths: Measured, exposure: Measured) -> np.ndarray:
    """The (population, year) that have rows of both deaths and exposure."""
    died, lived = (layer.present.any(axis=(1, 2)) for layer in (deaths, exposure))
    for name, other, alone in (("deaths", "exposure", died & ~lived), ("exposure", "deaths", lived & ~died)):
        for population in np.flatnonzero(alone.any(axis=1)):
            where = f"{grid.populations[population]} {runs(grid.years[alone[population]], 3)}"
            grid.options.note(f"These years have {name} but no {other}, and are not used.", where)
    return died & lived


def with_periods(data: MortalityData, width: object, options: Options) -> MortalityData:
    """The data, knowing the periods that begin in their years and have this `width`."""
    years = data.mask["year"].values
    if data.arrays.periods and width is not None:
        raise BayesmortError("These data name their own periods. Leave out year_width.")
    if width is None:
        fives = years.size > _FEWEST_STEPS and (np.diff(years) == _USUAL_WIDTH).all()
        if fives and options.account and not data.arrays.periods:
            options.note(
                "The years go up in fives, and were read as single years with gaps between. If each begins a period "
                "of five years, pass year_width=5; if not, year_width=1."
            )
        return data
    more = whole_number("year_width", width, 1, periods.LONGEST) - 1
    found = periods.checked_periods((year, year + more) for year in years)
    return changed(data, periods=found, labels={**data.arrays.labels, "year": years + more // 2})
