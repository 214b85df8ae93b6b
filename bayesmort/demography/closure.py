"""Carrying one series' rates to the end of life. Age is the first axis of every array."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort._errors import BayesmortError, warn
from bayesmort.demography import old_age, tables
from bayesmort.demography.ages import AgeGrid
from bayesmort.demography.kannisto import STEEPENING_AGES, Kannisto, KannistoCurve, fit_to_rates, spread_open_group

KINDS = ("period", "cohort")
FIT_SPAN, FEWEST_FIT_GROUPS = 10, 3

# By the age at which the rates end: below the first nothing can be said of old age, below the second little.
_LOWEST_END, _SAFE_END = 65, 80
_LOWEST_LAST_RATE = 0.05
# From this age deaths may be too few to hold a model's rates, and so many younger ages give them a floor.
_BARELY_SEEN_AGE, _FLOOR_SPAN = 95, 5
# A tail that begins sooner holds the ages over which improvement falls off fastest.
_LINEAR_FADING_AGE = 90


@dataclass(frozen=True)
class Closure:
    """A plan for closing the rates given on `source`.

    The first `kept` groups stay as they are. The rest of life is either the source's open group (`keeps_open`) or
    a Kannisto curve fitted on `fit_rows`. Unless the user has `named` one, the rates are held to what is known of
    old age.
    """

    source: AgeGrid
    kept: int
    fit_rows: slice | None
    to_age: int
    keeps_open: bool
    named: bool

    @property
    def tail_start(self) -> int:
        return self.source.start_of(self.kept)

    @property
    def tail(self) -> AgeGrid:
        return AgeGrid.single_years(self.tail_start, self.to_age)

    @property
    def grid(self) -> AgeGrid:
        """The ages to the end of life, with an open group kept whole."""
        return self.source if self.keeps_open else self.source.single_from(self.kept, self.to_age)

    @property
    def followed_rows(self) -> slice:
        """The top closed ages, whose change the tail follows in a forecast."""
        return slice(max(self.source.row_of(self.tail_start - old_age.FOLLOWED_AGES), 0), self.kept)

    def from_age(self, source: AgeGrid) -> "Closure":
        """The same closure of rates that begin at another age."""
        more, rows = len(source) - len(self.source), self.fit_rows
        fit_rows = rows and slice(rows.start + more, rows.stop + more)
        return replace(self, source=source, kept=self.kept + more, fit_rows=fit_rows)

    def uses_curve(self, single_years: bool) -> bool:
        return self.fit_rows is not None and (single_years or not self.keeps_open)

    def split(self, rates: np.ndarray, sex: str) -> np.ndarray:
        """The kept groups' rates by single year."""
        return tables.split_groups(rates[: self.kept], self.source[: self.kept], sex)

    def floored(self, rates: np.ndarray) -> np.ndarray:
        """No rate at the oldest ages is below the mean of those just younger, or lives there could last for ever."""
        floor_rows = _floor_rows(self.source)
        if self.named or floor_rows is None:
            return rates
        floor, oldest = rates[floor_rows].mean(axis=0), rates[floor_rows.stop :]
        return (
            np.concatenate([rates[: floor_rows.stop], np.maximum(oldest, floor)]) if (oldest < floor).any() else rates
        )

    def beyond(self, curve: KannistoCurve, fitted: np.ndarray) -> np.ndarray:
        """The rates of the `tail`, from the curve through the `fitted` ones."""
        own = curve.hazard(self.tail.ages + 0.5)
        return own if self.named else np.where(_constant(fitted), own, curve.continued(self.tail_start, len(own)))

    def tail_rates(self, rates: np.ndarray) -> np.ndarray:
        if self.fit_rows is None:
            return np.repeat(rates[-1:], len(self.tail), axis=0)
        curve = self._curve(rates, self.fit_rows)
        if self.keeps_open:
            return spread_open_group(rates[-1], curve.slope, len(self.tail))
        return self.beyond(curve, rates[self.fit_rows])

    def following(self, rates: np.ndarray, base: np.ndarray) -> np.ndarray:
        """`tail_rates` of forecast years: those of the `base` year, moved as the top of `rates` has moved since."""
        if self.fit_rows is None:
            return self.tail_rates(rates)
        tail = self.tail_rates(base)
        if not self.keeps_open:
            now, then = (np.maximum(one[self.followed_rows], np.finfo(float).tiny) for one in (rates, base))
            weights = old_age.fading(self.tail.ages, self.tail_start - 1)
            if self.tail_start < _LINEAR_FADING_AGE:
                weights = old_age.pace_shares(self.tail.ages, self.source.midpoints[self.followed_rows].mean() - 0.5)
            return old_age.moved(tail, weights, np.log(now / then).mean(axis=0))
        weights = old_age.pace_shares(self.tail.ages, self.tail_start)
        change = old_age.change_in_open_group(tail, weights, rates[-1])
        spread = old_age.moved(tail, weights, change)
        # Where the group's own rate is beyond the reach of a fading change, the whole curve shifts.
        if (beyond := np.isnan(change)).any():
            slope = np.broadcast_to(self._curve(base, self.fit_rows).slope, beyond.shape)
            spread[:, beyond] = spread_open_group(rates[-1][beyond], slope[beyond], len(self.tail))
        return spread

    def _curve(self, rates: np.ndarray, rows: slice) -> KannistoCurve:
        fitted = rates[rows]
        curve = fit_to_rates(fitted, self.source.midpoints[rows])
        if not self.named:
            return curve
        falling = (curve.slope == 0) & (fitted[-1] < 0.999 * fitted[0])
        endless = curve.hazard(np.array([self.to_age]))[0] < _LOWEST_LAST_RATE
        endless &= ~_constant(fitted)
        # Fewer draws than this reach no quantile in common use.
        if falling.mean() > 0.01 or endless.mean() > 0.005:
            warn(
                f"In some draws the rates barely rise, or fall with age, at {self.source[rows].span}, so the closure "
                "keeps them low to the end of life. That inflates means and upper quantiles. Name more fit_ages, or "
                "name no closure: the default keeps the rates rising."
            )
        return curve

    def describe(self, single_years: bool, by: str = "least squares on the logit", base_year: int | None = None) -> str:
        """How the table was closed, in a sentence. `base_year` is the one that any forecast years follow."""
        if self.keeps_open:
            text = f"open group {self.tail_start}+, with L = l / m"
            if self.uses_curve(single_years):
                text += f", spread to {self.to_age}+ on a Kannisto curve with the same life expectancy"
        elif self.fit_rows is None:
            text = "none needed"
        else:
            fitted = self.source[self.fit_rows].span
            text = f"Kannisto, fitted to {fitted} by {by}, used from {self.tail_start} to {self.to_age}+"
            text += ", at the usual rise with age" * (not self.named and self.tail_start < STEEPENING_AGES[1])
        text += "; age groups split into single years" * bool(single_years and any(self.source.widths[: self.kept] > 1))
        if base_year is not None and self.uses_curve(single_years):
            leader = "the open group" if self.keeps_open else self.source[self.followed_rows].span
            text += f"; forecast years keep the curve of {base_year} and follow the change at {leader}, fading to none"
            text += f" at {old_age.NO_IMPROVEMENT_AGE}"
        return text


def plan_closure(grid: AgeGrid, method: Kannisto | None, age: int, until: int | None = None) -> Closure:
    """The closure for lives of `age` and over, on no more of `grid` than they need.

    With no `method` an open group is kept, and closed rates get the default Kannisto curve, unless nobody is
    followed past the exact age `until` and the rates reach it.
    """
    if method is not None and not isinstance(method, Kannisto):
        raise BayesmortError(f"closure must be None or bm.Kannisto(...), not {method!r}.")
    named, keeps_open, curve = method is not None, method is None and grid.is_open, method or Kannisto()
    kept, to_age, fit_rows = grid.n_closed, grid.closed_end, None
    if (needed := named or until is None or until > grid.closed_end) and curve.fit_ages is None:
        _require_old_age(grid, keeps_open)
    if (to_age < curve.to_age and kept >= 2) if keeps_open else needed:
        fit_rows, kept = _fit_rows(grid, curve), _kept_rows(grid, curve)
        to_age = max(curve.to_age, grid.start_of(kept))
    first = min(grid.row_of(age), kept, len(grid) if fit_rows is None else fit_rows.start)
    if not named and (floor_rows := _floor_rows(grid)):
        first = min(first, floor_rows.start)
    grid[first:].require_no_gaps()
    return Closure(grid, kept, fit_rows, int(to_age), keeps_open, named).from_age(grid[first:])


def _require_old_age(grid: AgeGrid, keeps_open: bool) -> None:
    end = grid.closed_end
    finding = f"The open group {end}+ begins at age {end}" if keeps_open else f"The rates stop at age {end - 1}"
    if end < _LOWEST_END:
        raise BayesmortError(
            f"{finding}, too young to say anything of old age. Use data by age to 80 or more, or state the law that "
            "continues the rates with closure=bm.Kannisto(fit_ages=...)."
        )
    if end < _SAFE_END:
        warn(
            f"{finding}, so most deaths fall at ages whose rates are inferred. That leaves life expectancy unsure by "
            "up to a year or so, which no interval shows. Data by age to 80 or more would settle it."
        )


def _constant(rates: np.ndarray) -> np.ndarray:
    """A hazard that is constant by design is continued exactly."""
    return np.ptp(rates, axis=0) <= 1e-3 * rates[0]


def _floor_rows(grid: AgeGrid) -> slice | None:
    """The closed ages just below those that are barely seen, or below an earlier open group."""
    stop = min(int(np.searchsorted(grid.ages, _BARELY_SEEN_AGE)), grid.n_closed)
    if stop in (0, len(grid)):
        return None
    return slice(max(grid.row_of(grid.ages[stop] - _FLOOR_SPAN), 0), stop)


def _fit_rows(grid: AgeGrid, method: Kannisto) -> slice:
    top = min(grid.row_of(grid.closed_end - FIT_SPAN), grid.n_closed - FEWEST_FIT_GROUPS)
    first, last = method.fit_ages or (grid.ages[max(top, 0)], grid.closed_end - 1)
    if method.fit_ages and (first < grid.ages[0] or last >= grid.closed_end):
        raise BayesmortError(
            f"Kannisto's fit_ages {first}-{last} are not all among the closed {grid.span}. Choose among those."
        )
    if grid.row_of(last) <= grid.row_of(first):
        raise BayesmortError("A Kannisto curve needs at least two closed ages or age groups to fit. Use more ages.")
    return slice(grid.row_of(first), grid.row_of(last) + 1)


def _kept_rows(grid: AgeGrid, method: Kannisto) -> int:
    if method.from_age is None:
        return min(grid.n_closed, int(np.searchsorted(grid.ages, method.to_age)))
    if method.from_age not in (*grid.ages, grid.closed_end):
        raise BayesmortError(
            f"Kannisto's from_age {method.from_age} would leave a gap or cut an age group. Choose the first age of "
            f"a group, from {grid.ages[0]} to {grid.closed_end}."
        )
    return int(np.searchsorted(grid.ages, method.from_age))
