"""The expected value of streams of payments, each of which lasts while one or two independent lives survive.

Deaths are spread evenly over each year of age. A table of streams has these columns:

- `amount`: a year's payments in the year `start`, which rise by `escalation` in each later year, until `end`.
- `first`, `second`: the rows of the lives in a `Mortality`; `NOBODY` for no second life.
- `frequency`: instalments a year. `timing`: a position in `TIMINGS`.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.demography.annuities import YieldCurve

# When in its period an instalment needs the lives to be alive, and when it is paid: 0 at the start, 1 at the end.
TIMINGS = {"due": (0, 0), "immediate": (1, 1), "earned": (0, 1)}
TERMS = ["first", "second", "start", "end", "escalation", "frequency", "timing"]
NOBODY = -1
FOREVER = 10_000

_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Mortality:
    """The chance that each life dies in each year from now.

    A life has `scale` times the q of its row of `paths` (year, row, draw), whose last year holds for ever after.
    From its year `until` it cannot die, so that what depends on it is certain once it has lived so long.
    `first_year_extra` is added to its chance of dying in the first year.
    """

    paths: np.ndarray
    row: np.ndarray
    scale: np.ndarray
    until: np.ndarray
    first_year_extra: float = 0.0

    @classmethod
    def of(cls, paths: np.ndarray) -> "Mortality":
        """One life for each row."""
        lives = paths.shape[1]
        return cls(paths, np.arange(lives), np.ones(lives), np.full(lives, FOREVER))

    @property
    def draws(self) -> int:
        return self.paths.shape[2]

    def times(self, scale: float) -> "Mortality":
        return replace(self, scale=scale * self.scale)

    def in_year(self, year: int, lives: np.ndarray | slice = slice(None)) -> np.ndarray:
        q = self.paths[min(year, len(self.paths) - 1), self.row[lives]]
        if (self.scale[lives] != 1).any():
            # A table's closing q of 1 is its end, not a rate to be scaled.
            q = np.where(q < 1, np.minimum(q * self.scale[lives, None], 1), q)
        if year == 0 and self.first_year_extra:
            q = np.minimum(q + self.first_year_extra, 1)
        q[self.until[lives] <= year] = 0
        return q


class Instalments:
    """What each stream pays in a year, discounted; or only in the first part of each year, `within` so long."""

    def __init__(self, streams: pd.DataFrame, curve: YieldCurve, within: float = 1.0) -> None:
        self._amount, self._start, self._end = (streams[name].to_numpy() for name in ("amount", "start", "end"))
        self._growth, self._curve = np.log1p(streams["escalation"].to_numpy(float)), curve
        codes = streams["frequency"].to_numpy(int) * len(TIMINGS) + streams["timing"].to_numpy(int)
        patterns, self._pattern = np.unique(codes, return_inverse=True)
        # The fractions of a year until which each instalment needs the lives, and at which it is paid.
        timings, each = list(TIMINGS.values()), zip(*np.divmod(patterns, len(TIMINGS)), strict=True)
        self._times = [np.add.outer(timings[timing], np.arange(frequency)) / frequency for frequency, timing in each]
        # A payment in arrears belongs to the time that it ends, and one in advance to the time that it begins.
        self._counted = [paid - np.copysign(1e-9, paid[0] - 1e-9) < within for _, paid in self._times]

    def weights(self, year: int) -> np.ndarray:
        """(3, stream): the sums over instalments of their value times 1, t and t², where they need life until t."""
        sums = [
            (self._curve.discount(year + paid) * counted) @ needed[:, None] ** np.arange(3) / needed.size
            for (needed, paid), counted in zip(self._times, self._counted, strict=True)
        ]
        paying = (self._start <= year) & (year < self._end)
        return np.transpose(sums)[:, self._pattern] * (
            self._amount * paying * np.exp(self._growth * (year - self._start) * paying)
        )

    def paid(self, lasts: np.ndarray, years: int) -> np.ndarray:
        """Each stream's value (stream, simulation) over so many years, if its lives last so long."""
        values, each_year = np.empty(lasts.shape), np.arange(years)[:, None]
        for (growth, pattern), rows in pd.Series(self._amount).groupby([self._growth, self._pattern]).indices.items():
            needed, paid = self._times[pattern]
            so_far = np.append(0, np.cumsum(np.exp(growth * each_year) * self._curve.discount(each_year + paid)))
            first, last = (np.minimum(bound[rows, None], years) * paid.size for bound in (self._start, self._end))
            earned = np.clip(np.ceil((lasts[rows] - needed[0]) * paid.size), first, last).astype(int)
            amounts = self._amount[rows] * np.exp(-growth * self._start[rows]) / paid.size
            values[rows] = amounts[:, None] * (so_far[earned] - so_far[first])
        return values


def expected(
    weights: np.ndarray, alive: np.ndarray, dying: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """A year's value of each stream. A fraction t into it, both are alive with chance (a - t d)(a' - t d')."""
    a, d, other_a, other_d = alive[first], dying[first], alive[second], dying[second]
    return a * (weights[0] * other_a - weights[1] * other_d) + d * (weights[2] * other_d - weights[1] * other_a)


class Valuer:
    """Streams on a yield curve, ready for any number of blocks of draws.

    A year's payments are first summed for each pair of lives, so a block costs the same for any number of members.
    """

    def __init__(self, streams: pd.DataFrame, curve: YieldCurve, within: float = 1.0) -> None:
        self._streams = streams = streams.groupby(TERMS, as_index=False, sort=False)["amount"].sum()
        self._curve, self._instalments = curve, Instalments(streams, curve, within)
        pairs = streams.groupby(["first", "second"])
        self._pair, ends = pairs.ngroup().to_numpy(), pairs["end"].max()
        self._first, self._second = (ends.index.get_level_values(level).to_numpy() for level in (0, 1))
        self._ends, self._fastest = ends.to_numpy(), 1 + streams["escalation"].max()
        changes = streams[["start", "end"]].to_numpy()
        self._settled = max(changes[changes < FOREVER].max() + 1, int(np.ceil(curve.maturities[-1])) + 1)
        self._weights: dict[int, np.ndarray] = {}

    def value(self, mortality: Mortality) -> np.ndarray:
        """The present value in each draw."""
        return self.by_year(mortality, further=40).sum(axis=0)

    def by_year(self, mortality: Mortality, further: int = 1000) -> np.ndarray:
        """The present value (year, draw) of each year's payments, until next to nobody is left.

        At most `further` years follow the last change of any rate, and the last of them takes in all later ones.
        """
        last, flows = max(self._settled, len(mortality.paths)) + further, []
        # `NOBODY` is the last row, and never dies.
        alive = np.ones((len(mortality.row) + 1, mortality.draws))
        dying, pairs = np.zeros_like(alive), np.arange(len(self._ends))
        for year in count():
            np.multiply(alive[:-1], mortality.in_year(year), out=dying[:-1])
            flows.append(self._in_year(year, alive, dying, pairs))
            if year == last:
                flows[-1] += self._beyond(year, alive, dying, pairs)
                break
            alive -= dying
            growth = max(self._fastest**year * self._curve.discount(np.array(year + 1.0)).item(), 1)
            gone = alive.max(axis=1) * growth < _NEGLIGIBLE
            pairs = pairs[(self._ends[pairs] > year + 1) & ~gone[self._first[pairs]] & ~gone[self._second[pairs]]]
            if not pairs.size:
                break
        return np.array(flows)

    def _in_year(self, year: int, alive: np.ndarray, dying: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        if year not in self._weights:
            self._weights[year] = np.array([np.bincount(self._pair, own) for own in self._instalments.weights(year)])
        pairs = pairs[self._weights[year][:, pairs].any(axis=0)]
        weights, first, second = self._weights[year][:, pairs], self._first[pairs], self._second[pairs]
        alone = second == NOBODY
        by_life = [np.bincount(first[alone], own, len(alive)) for own in weights[:2, alone]]
        total = by_life[0] @ alive - by_life[1] @ dying
        if alone.all():
            return total
        (rows, row), (columns, column) = (np.unique(lives[~alone], return_inverse=True) for lives in (first, second))
        matrices = np.zeros((3, rows.size, columns.size))
        matrices[:, row, column] = weights[:, ~alone]
        if not matrices[1].any():
            return total + np.einsum("ld,ld->d", alive[rows], matrices[0] @ alive[columns])
        others = np.concatenate([alive[columns], dying[columns]])
        for own, blocks in ((alive, [matrices[0], -matrices[1]]), (dying, [-matrices[1], matrices[2]])):
            total += np.einsum("ld,ld->d", own[rows], np.hstack(blocks) @ others)
        return total

    def _beyond(self, year: int, alive: np.ndarray, dying: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """From here on each year's payments are worth a fixed share of the year before's."""
        weights, total = self._instalments.weights(year), np.zeros(alive.shape[1])
        surviving = 1 - dying / np.where(alive > 0, alive, 1) - (alive == 0)
        left = np.flatnonzero(np.isin(self._pair, pairs) & weights.any(axis=0))
        for part in np.array_split(left, left.size // 500 + 1):
            first, second, escalation = (
                self._streams[name].to_numpy()[part] for name in ("first", "second", "escalation")
            )
            share = surviving[first] * surviving[second] * (1 + escalation[:, None]) / (1 + self._curve.spots[-1])
            if (share >= 1).any():
                raise BayesmortError(
                    "The annuity has no finite value: at the end of the table payments grow faster than interest and "
                    "deaths reduce them. Check the escalation and the oldest ages' rates, or give a term."
                )
            total += (expected(weights[:, part, None], alive, dying, first, second) * share / (1 - share)).sum(axis=0)
        return total
