"""What a model expects of the future beyond its own terms: catching up with the frontier."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable, number, typed


@dataclass(frozen=True)
class CatchUp:
    # The share of the gap that closes each year.
    rate: float
    # As JSON, the log rates by sex and year. None stands for the shipped ones.
    frontier: str | None = None


def parse_catch_up(document: TomlTable) -> CatchUp | None:
    rate, frontier = number(document, "catch_up", "the model", 0.0, 0, 0.2), document.get("frontier")
    if frontier is not None and not rate:
        raise BayesmortError("Reference populations serve only to catch up with. Give catch_up=0.01, or drop them.")
    for sex, rows in typed(document, "frontier", Mapping, "the model", {}).items():
        for year, row in typed({sex: rows}, sex, Mapping, "[frontier]", {}).items():
            if not (year.isdecimal() and isinstance(row, list) and all(isinstance(x, float | int | None) for x in row)):
                raise BayesmortError(f"In [frontier.{sex}], {year} must be a year, with a list of log rates.")
    return CatchUp(rate, None if frontier is None else json.dumps(frontier)) if rate else None
