"""R's .rds and .rda files: data frames, labelled arrays, and the data objects of StMoMo and demography."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io import limits
from bayesmort.io.readers import labels
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import NoTableError, Sheet, Source, frame_sheet

# The flags that begin an ASCII string, a UTF-8 string and a NULL, each of which costs far more memory than file.
_OBJECTS = (b"\0\4\0\t", b"\0\0\x80\t", b"\0\0\0\xfe")
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


class R(Format):
    signature = rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n)"
    endings = ("rds", "rda", "rdata")

    def sheets(self, source: Source, data: bytes) -> list[Sheet]:
        from rdata.conversion import convert_char
        from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

        where, options = source.where, source.options

        def sequence(state: Any) -> Any:
            limits.check_count(int(state.value[0]), limits.MAX_CELLS, f"values in {where}")
            return DEFAULT_ALTREP_MAP[b"compact_realseq"](state)

        limits.check_count(sum(map(data.count, _OBJECTS)), limits.MAX_R_OBJECTS, f"strings and lists in {where}")
        compact = {**DEFAULT_ALTREP_MAP, b"compact_intseq": sequence, b"compact_realseq": sequence}
        parsed = parse_data(data, altrep_constructor_dict=compact)
        options.used.add("encoding")

        def text(node: Any) -> str | None:
            own = convert_char(node, default_encoding=options.encoding or parsed.extra.encoding or "utf-8")
            if isinstance(own, bytes):
                raise BayesmortError(f"{where} does not state the encoding of {own!r:.60}. Try encoding='cp1252'.")
            return own

        found = dict(_frames("", _value(parsed.object, text)))
        if not found:
            raise NoTableError(
                f"{where} is an R file that holds no data frame, no matrix with dimnames, and no StMoMoData or "
                "demogdata object of the type 'mortality'. Save one of those with saveRDS."
            )
        parts = {"": source} if list(found) == [""] else source.parts("object", found)
        return [replace(frame_sheet(part, found[name]), name=name) for name, part in parts.items()]


def _value(node: Any, text: Callable[[Any], str | None]) -> Any:
    """A list as a dict, a data frame as a DataFrame, a labelled array as a Series and a vector as an array.

    Anything else is None. The parser's own converter fails on a whole file that holds, say, a package's function.
    """
    kind, members = node.info.type.name if node else None, {}
    if kind not in ("VEC", "STR", "LGL", "INT", "REAL"):
        while node and node.info.type.name == "LIST":
            name = text((node.tag.referenced_object or node.tag).value) if node.tag else ""
            members[name] = _value(node.value[0], text)
            node = node.value[1]
        return members or None
    about = _value(node.attributes, text) or {}
    if kind == "VEC":
        return _list([_value(item, text) for item in node.value], about)
    values = [*map(text, node.value)] if kind == "STR" else np.ma.asarray(node.value, float).filled(np.nan)
    return _vector(np.asarray(values, object if kind == "STR" else float), about)


def _list(items: list[Any], about: dict[str, Any]) -> Any:
    names, rows = about.get("names", [""] * len(items)), about.get("row.names", [None])
    if "data.frame" not in about.get("class", ()):
        return {name or str(number): item for number, (name, item) in enumerate(zip(names, items, strict=True), 1)}
    # Rows that are merely numbered are stored as NA and their count.
    index = pd.RangeIndex(max(map(np.size, items[:1]), default=0)) if pd.isna(rows).any() else rows
    columns = (np.asarray(item) if np.shape(item) == (len(index),) else "<nested>" for item in items)
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)


def _vector(values: np.ndarray, about: dict[str, Any]) -> Any:
    """The values as their class means them."""
    classes, axes = about.get("class", ()), about.get("dimnames", {})
    if "factor" in classes:
        return np.array([None, *about["levels"]], object)[np.nan_to_num(values).astype(int)]
    if "integer64" in classes:
        return np.where(values.view("i8") == np.iinfo("i8").min, np.nan, values.view("i8"))
    if "difftime" in classes:
        return values * _DAYS[about["units"][0]] / 365.25
    if {"date", "Date", "POSIXct"} & {*classes}:
        unit, origin = "s" if "POSIXct" in classes else "D", "1960" if "date" in classes else "unix"
        times = pd.to_datetime(values, unit=unit, origin=origin, utc=True)
        return times.tz_convert(about.get("tzone", [""])[0] or "UTC").tz_localize(None)
    if isinstance(coded := about.get("labels"), pd.Series):
        return pd.Series(values, dtype=object).replace(dict(zip(coded, coded.index, strict=True))).to_numpy()
    if axes and all(axis is not None for axis in axes.values()):
        return pd.Series(values, pd.MultiIndex.from_product([*axes.values()][::-1], names=[*axes][::-1]))
    return pd.Series(values, about["names"]) if "names" in about else values


def _frames(name: str, item: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table in an object, under the name of its place there."""
    members = item if isinstance(item, dict) else {}
    words = {key: str(own[0]) for key, own in members.items() if isinstance(own, np.ndarray) and own.size}
    label, series, kind = (words.get(key, "") for key in ("label", "series", "type"))
    if isinstance(item, pd.DataFrame):
        yield name, item
    elif isinstance(item, pd.Series) and item.index.nlevels == 2:
        years, ages = (item.index.unique(level).rename(None) for level in (0, 1))
        yield name, pd.DataFrame(item.to_numpy().reshape(years.size, ages.size).T, ages, years)
    elif isinstance(item, pd.Series) and item.index.nlevels > 2:
        unnamed = ("age" if all(map(labels.age, axis)) else "" for axis in item.index.levels)
        headings = [guess if own.isdigit() else own for own, guess in zip(item.index.names, unnamed, strict=True)]
        yield name, item.reset_index().set_axis([*headings, "value"], axis=1)
    elif {"Dxt", "Ext", "ages", "years"} <= members.keys():
        counts = {"deaths": item["Dxt"], "initial exposure" if kind == "initial" else "exposure": item["Ext"]}
        yield name, _cells(label, series, item["ages"], item["years"], counts)
    elif {"rate", "age", "year"} <= members.keys() and kind == "mortality" and item.get("pop"):
        each = {own: {"rate": item["rate"][own], "exposure": people} for own, people in item["pop"].items()}
        yield name, pd.concat([_cells(label, s, item["age"], item["year"], each[s]) for s in each], ignore_index=True)
    elif not {"rate", "age", "year"} <= members.keys() or kind == "mortality":
        for inner, member in members.items():
            yield from _frames(f"{name} {inner}".strip(), member)


def _cells(label: str, series: str, ages: Any, years: Any, matrices: dict[str, Any]) -> pd.DataFrame:
    """Matrices of ages by years as a long table. A series is a sex, or else a population of its own."""
    first, sex = next(iter(matrices.values())), labels.sex(series)
    # Only the last row's name shows that the top age is open.
    ages = np.array(ages, object)
    if isinstance(first, pd.Series) and first.index[-1][-1].endswith("+"):
        ages[-1] = first.index[-1][-1]
    keys = {"age": np.tile(ages, len(years)), "year": np.repeat(np.asarray(years), len(ages))}
    frame = pd.DataFrame(keys | {name: np.asarray(matrix) for name, matrix in matrices.items()})
    return frame.assign(population=label if sex else f"{label} {series}".strip(), sex=sex or "total")
