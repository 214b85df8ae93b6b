"""Rating factors: groupings whose labels, taken together, say which population a life is in."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
import pandas as pd

from bayesmort.data.panel import MortalityData, panel_of

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_BAND = re.compile(rf"under ({_NUMBER})|({_NUMBER}) to ({_NUMBER})|({_NUMBER}) and over")
# Factors that nest have far more combinations than can occur, and those are not added.
_SPARE_COMBINATIONS = 40


@dataclass(frozen=True, eq=False)
class RatingFactor:
    """`codes` are each population's position among the `labels`."""

    name: str
    labels: list[str]
    codes: np.ndarray

    @cached_property
    def bounds(self) -> np.ndarray | None:
        """(label, 2), if the labels are bands of a number. They are then in rising order."""
        bounds = [_bounds(label) for label in self.labels]
        return None if None in bounds else np.array(bounds)

    @property
    def indicators(self) -> np.ndarray:
        """(population, label)."""
        return np.eye(len(self.labels))[self.codes]


def rating_factors(data: MortalityData) -> list[RatingFactor]:
    """The data's groupings; none if two populations have all the same labels, as districts of one region do."""
    groups = pd.DataFrame(data.arrays.own_groups())
    ordered = {name: in_order(own) for name, own in groups.items() if len(groups) > 1 and not groups.duplicated().any()}
    return [RatingFactor(name, labels, pd.Index(labels).get_indexer(groups[name])) for name, labels in ordered.items()]


def with_every_combination(data: MortalityData) -> MortalityData:
    """With an empty population for each combination of labels that has no lives, since a member may yet have it."""
    factors, names = rating_factors(data), data.arrays.labels["population"].tolist()
    if not len(names) < math.prod(len(one.labels) for one in factors) <= 2 * len(names) + _SPARE_COMBINATIONS:
        return data
    held = list(zip(*(own.values.tolist() for own in data.groups.values()), strict=True))
    prefix = names[0].removesuffix(first) if names[0].endswith(first := "/".join(held[0])) else ""
    lacking = sorted(set(product(*(one.labels for one in factors))) - set(held))
    added = {name: own for own in lacking if (name := prefix + "/".join(own)) not in names}
    labels = dict(zip(names, held, strict=True)) | added
    padding = [(0, len(added)), (0, 0), (0, 0), (0, 0)]
    wider = data.arrays.mapped(lambda counts: np.pad(counts, padding), population=np.array(list(labels)))
    groups = {one.name: {name: own[at] for name, own in labels.items()} for at, one in enumerate(factors)}
    return panel_of(wider.but(groups=groups, covariates={}))


def in_order(labels: list[str]) -> list[str]:
    """The distinct ones, with bands and whole numbers by their size."""
    return sorted(set(labels), key=lambda label: (_bounds(label) or (), label.zfill(20 * label.isdigit()), label))


def band_labels(edges: np.ndarray) -> list[str]:
    """A band includes its lower edge. Its label is all that records its bounds, so they survive any file."""
    bounds = [f"{edge:.10g}" for edge in edges]
    return [f"under {bounds[0]}", *(f"{low} to {high}" for low, high in pairwise(bounds)), f"{bounds[-1]} and over"]


def _bounds(label: str) -> tuple[float, float] | None:
    if not (found := _BAND.fullmatch(label)):
        return None
    return float(found[2] or found[4] or "-inf"), float(found[1] or found[3] or "inf")
