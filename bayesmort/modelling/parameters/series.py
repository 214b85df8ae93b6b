"""The populations and sexes along which a value can vary."""

from dataclasses import dataclass

import numpy as np

from bayesmort._dimensions import SERIES_DIMS

By = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Series:
    populations: np.ndarray
    sexes: np.ndarray

    def sizes(self, by: By) -> tuple[int, int]:
        """The leading shape of something that varies by these dims."""
        return len(self.populations) if "population" in by else 1, len(self.sexes) if "sex" in by else 1

    def series_labels(self, by: By = SERIES_DIMS) -> list[str]:
        populations = self.populations if "population" in by else [""]
        sexes = self.sexes if "sex" in by else [""]
        return [f"{population} {sex}".strip() for population in populations for sex in sexes]


def series_axes(dims: By) -> tuple[int, ...]:
    """The axes of these dims in a four-dimensional value, counted from the right."""
    return tuple(SERIES_DIMS.index(dim) - 4 for dim in dims)
