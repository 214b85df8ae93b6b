"""What a model expects of the future beyond its own terms: catching up with the frontier, or stalling."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable, check_keys, number, typed


@dataclass(frozen=True)
class Stalls:
    # The probit of the chance is linear in a population's gap, its pace, and the log of its volatility in percent.
    intercept: float
    gap: float
    pace: float
    volatility: float
    highest_chance: float
    # The shares that are left a year later: of a stall's hold on the long-run pace, and of a swing.
    persistence: float
    swing_persistence: float
    # The standard deviation of the share of the gap by which a draw wanders.
    spread: float
    stalled_spread: float


# Each key's lowest and highest value.
_STALL_KEYS = {
    **dict.fromkeys(("intercept", "gap", "pace", "volatility"), (-1000, 1000)),
    "highest_chance": (0.001, 0.999),
    **dict.fromkeys(("persistence", "swing_persistence", "spread", "stalled_spread"), (0, 1)),
}


@dataclass(frozen=True)
class CatchUp:
    # The share of the gap that closes each year.
    rate: float
    # As JSON, the log rates by sex and year. None stands for the shipped ones.
    frontier: str | None = None
    # The share of the way from men's frontier to women's that men close on besides.
    sex_gap: float = 0.0
    stalls: Stalls | None = None


def parse_catch_up(document: TomlTable) -> CatchUp | None:
    rate, frontier = number(document, "catch_up", "the model", 0.0, 0, 0.2), document.get("frontier")
    if frontier is not None and not rate:
        raise BayesmortError("Reference populations serve only to catch up with. Give catch_up=0.01, or drop them.")
    for sex, rows in typed(document, "frontier", Mapping, "the model", {}).items():
        for year, row in typed({sex: rows}, sex, Mapping, "[frontier]", {}).items():
            if not (year.isdecimal() and isinstance(row, list) and all(isinstance(x, float | int | None) for x in row)):
                raise BayesmortError(f"In [frontier.{sex}], {year} must be a year, with a list of log rates.")
    sex_gap, stalls = number(document, "sex_gap", "the model", 0.0, 0, 1), _stalls(document.get("stalls", False))
    return CatchUp(rate, None if frontier is None else json.dumps(frontier), sex_gap, stalls) if rate else None


def _stalls(table: Mapping[str, object] | bool) -> Stalls | None:
    if table is False:
        return None
    if not isinstance(table, Mapping) or _STALL_KEYS.keys() - table.keys():
        raise BayesmortError(
            f"stalls must be False, or a table of all of {', '.join(_STALL_KEYS)}. The model 'frontier' has one."
        )
    check_keys(table, "[stalls]", _STALL_KEYS)
    return Stalls(**{key: number(table, key, "[stalls]", 0, *limits) for key, limits in _STALL_KEYS.items()})
