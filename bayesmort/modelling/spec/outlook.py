"""What a model expects of the future beyond its own terms: catching up with the frontier, and passing jumps."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bayesmort._errors import BayesmortError
from bayesmort._tables import check_keys, number, typed


@dataclass(frozen=True)
class CatchUp:
    # The share of the gap that closes each year.
    rate: float
    # As JSON, the log rates by sex and year. None stands for the shipped ones.
    frontier: str | None = None


@dataclass(frozen=True)
class Jumps:
    """J[t] = persistence J[t-1] + N[t] Y[t], with N ~ Bernoulli(p) and Y lognormal about `size`.

    p ~ Beta(`events`, `quiet_years`), before the fitted years add their own.
    """

    events: float = 1.0
    quiet_years: float = 20.0
    size: float = 0.1
    spread: float = 0.6
    persistence: float = 0.5


def parse_catch_up(document: Mapping[str, Any]) -> CatchUp | None:
    rate, frontier = number(document, "catch_up", "the model", 0.0, 0, 0.2), document.get("frontier")
    if frontier is not None and not rate:
        raise BayesmortError("Reference populations serve only to catch up with. Give catch_up=0.01, or drop them.")
    for sex, rows in typed(document, "frontier", Mapping, "the model", {}).items():
        for year, row in typed({sex: rows}, sex, Mapping, "[frontier]", {}).items():
            if not (year.isdecimal() and isinstance(row, list) and all(isinstance(x, float | int | None) for x in row)):
                raise BayesmortError(f"In [frontier.{sex}], {year} must be a year, with a list of log rates.")
    return CatchUp(rate, None if frontier is None else json.dumps(frontier)) if rate else None


def parse_jumps(document: Mapping[str, Any]) -> Jumps | None:
    given = document.get("jumps", False)
    if isinstance(given, bool):
        return Jumps() if given else None
    check_keys(given, "jumps", [field.name for field in fields(Jumps)])
    limits = {"size": (0, 2), "spread": (0, 2), "persistence": (0, 0.99)}
    return Jumps(**{key: number(given, key, "jumps", 0, *limits.get(key, (1e-3, 1e6))) for key in given})
