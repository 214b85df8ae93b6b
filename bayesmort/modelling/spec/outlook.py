"""What a model expects of the future beyond its own terms: catching up with the frontier, or stalling."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, get_args

from bayesmort._errors import BayesmortError
from bayesmort._tables import KeyCheck, TomlTable, checked, read


@dataclass(frozen=True)
class Stalls:
    """Each field is a key of the table, with its lowest and highest value."""

    # The probit of the chance is linear in a population's gap, its pace, and the log of its volatility in percent.
    intercept: Annotated[float, -1000, 1000]
    gap: Annotated[float, -1000, 1000]
    pace: Annotated[float, -1000, 1000]
    volatility: Annotated[float, -1000, 1000]
    highest_chance: Annotated[float, 0.001, 0.999]
    # The shares that are left a year later: of a stall's hold on the long-run pace, and of a swing.
    persistence: Annotated[float, 0, 1]
    swing_persistence: Annotated[float, 0, 1]
    # The standard deviation of the share of the gap by which a draw wanders.
    spread: Annotated[float, 0, 1]
    stalled_spread: Annotated[float, 0, 1]


@dataclass(frozen=True)
class CatchUp:
    # The share of the gap that closes each year.
    rate: float
    # As JSON, the log rates by sex and year. None stands for the shipped ones.
    frontier: str | None = None
    # The share of the way from men's frontier to women's that men close on besides.
    sex_gap: float = 0.0
    stalls: Stalls | None = None


def catch_up_of(given: TomlTable) -> CatchUp | None:
    """From the values of `OUTLOOK_KEYS`."""
    if given.get("catch_up"):
        return CatchUp(given["catch_up"], given.get("frontier"), given.get("sex_gap", 0.0), given.get("stalls"))
    if "frontier" in given:
        raise BayesmortError("Reference populations serve only to catch up with. Give catch_up=0.01, or drop them.")
    return None


def _frontier(table: object, where: str) -> str:
    for sex, rows in checked(table, Mapping, where).items():
        for year, row in checked(rows, Mapping, sex, "[frontier]").items():
            if not (year.isdecimal() and isinstance(row, list) and all(isinstance(x, float | int | None) for x in row)):
                raise BayesmortError(f"In [frontier.{sex}], {year} must be a year, with a list of log rates.")
    return json.dumps(table)


def _stalls(table: object, where: str) -> Stalls | None:
    if table is False:
        return None
    limits = {key: get_args(kind)[1:] for key, kind in Stalls.__annotations__.items()}
    if not isinstance(table, Mapping) or limits.keys() - table.keys():
        raise BayesmortError(
            f"stalls must be False, or a table of all of {', '.join(limits)}. The model 'frontier' has one."
        )
    return Stalls(**read(table, "[stalls]", **limits))


OUTLOOK_KEYS: dict[str, KeyCheck] = {"catch_up": (0, 0.2), "frontier": _frontier, "sex_gap": (0, 1), "stalls": _stalls}
