"""`read`: from files, tables and Datasets to a panel."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data.assembling import with_periods
from bayesmort.data.causes import assemble_with_causes
from bayesmort.data.panel import MortalityData, changed
from bayesmort.io import limits
from bayesmort.io.readers import registry
from bayesmort.io.readers.finding import expand
from bayesmort.io.readers.options import Options
from bayesmort.io.readers.sheet import NoTableError, Source
from bayesmort.io.readers.tables import CountTable, files, tables
from bayesmort.io.readers.vocabulary import DEATHS, RATE, from_name


def read(
    source: object,
    *more: object,
    open_age: int | None = None,
    population: str | Sequence[str] | None = None,
    sex: str | None = None,
    year: int | None = None,
    groups: str | Sequence[str] | None = None,
    columns: Mapping[Any, str | None] | Sequence[str | None] | None = None,
    sexes: Mapping[Any, str] | None = None,
    ages: Mapping[Any, int | str | None] | None = None,
    only: Mapping[str, object] | None = None,
    exposure: Literal["central", "initial", "start_of_year", "end_of_year"] | None = None,
    age_basis: Literal["last", "nearest"] | None = None,
    age_width: int | None = None,
    year_width: int | None = None,
    rates_per: float | None = None,
    blank_deaths: Literal["zero", "missing"] | None = None,
    suppressed: tuple[int, int] | None = None,
    check_totals: bool = True,
    check_level: bool = True,
    sheet: str | Sequence[str] | None = None,
    header: int | Sequence[int] | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read deaths and exposures, or rates alone.

    Reads the downloads of the Human Mortality Database, Eurostat, CDC WONDER and statistical offices, and long or wide
    tables in text, Excel, Parquet, PC-Axis, R and Stata files. Most need no option. Where a file is ambiguous, the
    error names the option that settles it; where something was assumed or left out, a warning says so.
    `data.reading` says which columns gave what.

    Parameters
    ----------
    source, *more : path, DataFrame, xarray.Dataset, or a list or dict of these
        A path is a file, a folder or a zip archive. A dict's keys say what each part holds: `"deaths"` or
        `"exposure"`, a sex, a year, or else a population. Dicts may be nested.
    open_age : int, optional
        The age from which the last group is open. Any ages above it are summed into it. By default a bare top age is
        open if its counts show that; False says that it is not.
    population, sex, year : optional
        The label for a table that has none; in a table that has them, the one to read. `population` may be a list.
    groups : str or list of str, optional
        The headings of columns that label the populations, such as `["region"]`. They become `data.groups`.
    columns : dict or list, optional
        What the file's headings mean, as in `{"Tote": "deaths", "Remarks": None}`; or, for a file without a header,
        every column in order. A column mapped to `"sum"` is summed over.
    sexes : dict, optional
        What the file's codes mean, as in `{1: "male", 2: "female"}`.
    ages : dict, optional
        What the file's labels mean, as in `{"infants": 0, "oldest": "90+", "other": None}`. None leaves rows out.
    only : dict, optional
        The label, or list of labels, whose rows are read, by heading, as in `{"Variant": "Medium"}`.
    exposure : {"central", "initial", "start_of_year", "end_of_year"}, optional
        What the exposures are. Initial exposures lose half the deaths, start-of-year populations are averaged with
        the next year's, and end-of-year populations with the year before's.
    age_basis : {"last", "nearest"}, optional
        The birthday that ages go by. Ages at the nearest, or by year of birth, are converted to those at the last.
    age_width : int, optional
        The width of the group that a bare age such as 60 starts.
    year_width : int, optional
        The length of the period that a bare year such as 1950 starts. Its deaths and exposures are the whole period's,
        and it is labelled by its middle year. Labels such as 1950-1954 need no option.
    rates_per : float, optional
        The unit of death rates, such as 1000, if their heading does not give it.
    blank_deaths : {"zero", "missing"}, optional
        What a dash or an empty field among the deaths means.
    suppressed : (int, int), optional
        The least and the most deaths that the source hides, such as `(1, 9)`. Bayesian models fit those cells as
        censored counts. CDC WONDER's rule is known.
    check_totals, check_level : bool
        If False, a total over ages or sexes need not agree with its parts, or the death rates be possible ones.
    sheet : str or list of str, optional
        The sheets of a workbook, or the objects of an R file, to read. By default, all that hold a table by age.
    header : int or pair of int, optional
        The header's row, or its first and last rows, as an editor or a spreadsheet numbers them.
    separator : str, optional
        What separates the fields of a text file; `" "` is any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        The text encoding, if the file does not show it.

    Returns
    -------
    MortalityData

    Examples
    --------
    >>> bm.read("hmd/", population=["DNK", "SWE"])  # doctest: +SKIP
    >>> bm.read({"deaths": "d.xlsx", "exposure": "e.xlsx"}, open_age=100)  # doctest: +SKIP
    """
    # Each keyword but `year_width` is the option of its name.
    given = {name: value for name, value in locals().items() if name not in ("source", "more", "year_width")}
    given |= {"check_totals": bool(check_totals), "check_level": bool(check_level)}
    given |= {"open_age": None, "closed": True} if open_age is False else {}
    options = Options(**given)
    if isinstance(source, xr.DataTree):
        source = source.to_dataset()
    if isinstance(source, xr.Dataset) and "age_widths" in source and not more:
        source = MortalityData.from_dataset(source)
    if isinstance(source, MortalityData) and not more:
        of_files = (groups, columns, sexes, ages, only, exposure, age_basis, age_width, rates_per, blank_deaths)
        if any(option is not None for option in (*of_files, suppressed)):
            raise BayesmortError("These data are already a panel: only open_age, population, sex and year apply.")
        data = source if options.open_age is None else source.group_ages(open_age=open_age)
        data = data.sel(population=population, sex=options.sex, year=options.year)
        data = with_periods(data, year_width, options)
    else:
        sources = expand([source, *more] if more else source, options)
        for kind in registry.FORMATS.values():
            sources = kind.choose(sources)
        data = with_periods(assemble_with_causes(_tables(sources, options), options), year_width, options)
    options.warn("sheet", "encoding", "separator", "sexes", "age_width", "rates_per", "suppressed")
    return changed(data, reading=(*options.reading(), *data.reading))


def _tables(sources: list[Source], options: Options) -> list[CountTable]:
    if not sources:
        raise BayesmortError("There is nothing to read: the list of files is empty.")
    limits.check_count(len(sources), limits.MAX_FILES, "files")
    unpacked = sum(source.size for source in sources)
    limits.check_bytes(unpacked, limits.MAX_TOTAL_BYTES, f"The source ({sources[0].where} and the rest), unpacked,")
    options.several, found = len(sources) > 1, list[CountTable]()
    skipped, values = [], 0
    for source in sources:
        try:
            content = source.content() if source.content else None
            unpacked += len(content or "") - source.size
            limits.check_bytes(unpacked, limits.MAX_TOTAL_BYTES, f"The source, unpacked as far as {source.where},")
            for table in tables(source, registry.sheets(source, content, for_counts=True)):
                found.append(table)
                values += len(table.records)
                limits.check_count(values, limits.MAX_VALUES, "values")
        except NoTableError as error:
            if not source.found or from_name(source.stem).get("measure") in ("deaths", "exposure"):
                raise BayesmortError(str(error)) from None
            skipped.append(str(error))
            source.note("Not read, because no table of counts by age was found. Read it alone to see why.")
    if not found:
        raise BayesmortError(f"None of the files could be read. {skipped[0]}")
    options.check_keys(files(found))
    return _without_spare_life_tables(found)


def _without_spare_life_tables(found: list[CountTable]) -> list[CountTable]:
    """A folder or a workbook often holds a life table beside the counts that it was made from."""
    if not any((table.records["measure"] == DEATHS).any() for table in found):
        return found
    for table in found[:]:
        notional = " ".join(table.layout.names[column] for column in table.layout.ignored)
        if (table.records["measure"] >= RATE).all() and re.search(r"(?i)\bn?l\W?x\b", notional):
            table.layout.source.note("Not read, because it is a life table and there are counts.")
            found.remove(table)
    return found
