"""JSON-stat, in which the interfaces of PxWeb and Eurostat give a labelled cube."""

import json
import math
import re
from dataclasses import replace
from typing import Any

from bayesmort.io import limits
from bayesmort.io.readers import labels, vocabulary
from bayesmort.io.readers.registry import BREAK, Format, note_breaks
from bayesmort.io.readers.sheet import Sheet, Source, from_cube


class JsonStat(Format):
    signature = rb'(?s)\W{0,9}?\{(?=.*"dimension")(?=.*"category")'

    def sheets(self, source: Source, data: bytes) -> list[Sheet]:
        limits.check_bytes(len(data), limits.MAX_MARKUP_BYTES, source.where)
        whole = json.loads(data)
        # The first version of the format bundles datasets by name, and the second collects them as links.
        members = dict(enumerate(whole["link"]["item"], 1)) if whole.get("class") == "collection" else whole
        datasets = {str(name): own for name, own in members.items() if isinstance(own, dict) and "dimension" in own}
        if len(datasets) < 2:
            return [_sheet(source, next(iter(datasets.values()), whole))]
        return [_sheet(part, datasets[name]) for name, part in source.parts("set", datasets).items()]


def _sheet(source: Source, dataset: dict[str, Any]) -> Sheet:
    dimensions = dataset["dimension"]
    axes = [_axis(name, dimensions[name]) for name in dataset.get("id") or dimensions["id"]]
    values, flags = dataset["value"], dataset.get("status", {})
    if isinstance(values, dict):
        values = map(values.get, map(str, range(math.prod(len(names) for _, names in axes))))
    sheet = from_cube(source, axes, values)
    flagged = flags.items() if isinstance(flags, dict) else enumerate(flags if isinstance(flags, list) else [])
    broken = (sheet.row(int(at) + 1)[:-1] for at, flag in flagged if re.search(BREAK, flag or ""))
    note_breaks((("", year) for year in {text for row in broken for text in row} if labels.year(year)), source)
    # A dimension with one label describes the whole table.
    alone = [names[0] for _, names in axes if len(names) == 1 and vocabulary.scale(names[0])]
    return replace(sheet, titles=(f"{dataset.get('label', '')} {dataset.get('extension', {}).get('id', '')}", *alone))


def _axis(name: str, dimension: dict[str, Any]) -> tuple[str, list[str]]:
    category, extension = dimension["category"], dimension.get("extension", {})
    index = category.get("index") or list(category["label"])
    # Eurostat's own names for its dimensions are what tell its tables.
    heading = name if name in ("geo", "unit", "freq") else dimension.get("label", name)

    def label(code: str) -> str:
        """With its unit and PxWeb's day of counting."""
        if code == extension.get("eliminationValueCode") and vocabulary.heading(heading).get("key") != "population":
            return "Total"
        unit = category.get("unit", {}).get(code, {})
        power = int(unit.get("multiplier") or 0)
        said = f"{10**power} units" if power else unit.get("label") or unit.get("base")
        asides = filter(None, (said, extension.get("refperiod", {}).get(code)))
        return str(category.get("label", {}).get(code, code)) + "".join(f" ({aside})" for aside in asides)

    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    return "contents" if "unit" in category and len(codes) > 1 else heading, [*map(label, codes)]
