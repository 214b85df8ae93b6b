"""The terms of a life annuity, and the interest at which it is valued."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, whole_number
from bayesmort.demography.ages import OLDEST_AGE
from bayesmort.demography.arguments import number_between, one_of, plain

type Interest = float | Sequence[float] | Mapping[float, float] | pd.Series | pd.DataFrame | str | os.PathLike[str]

FRACTIONAL_AGES = "uniform distribution of deaths within each year of age"
LONGEST_MATURITY = 200


@dataclass(frozen=True)
class Payments:
    """1 a year in `frequency` instalments, for `term` years or for life, after `deferred` years of none.

    The amount rises by `escalation` on each anniversary of the end of the deferral.
    """

    timing: str = "due"
    frequency: int = 1
    deferred: int = 0
    term: int | None = None
    escalation: float = 0.0

    def __post_init__(self) -> None:
        one_of("timing", self.timing, ("due", "immediate"))
        frequency = whole_number("frequency (payments a year: 12 is monthly)", self.frequency, 1, 365)
        object.__setattr__(self, "frequency", frequency)
        object.__setattr__(self, "deferred", whole_number("deferred", self.deferred, 0, OLDEST_AGE))
        if self.term is not None:
            object.__setattr__(self, "term", whole_number("term", self.term, 1, OLDEST_AGE))
        number_between("escalation", self.escalation, -0.5, 0.5, "0.02 for 2% a year")

    @property
    def end(self) -> int | None:
        """The years from the valuation to the end of the payments; None if they are for life."""
        return None if self.term is None else self.deferred + self.term

    def describe(self) -> str:
        parts = [
            f"{self.timing}, {self.frequency} payment{'s' * (self.frequency > 1)} a year",
            f"deferred {self.deferred} years" * bool(self.deferred),
            "for life" if self.term is None else f"for at most {self.term} years",
            f"rising {100 * self.escalation:g}% a year" * bool(self.escalation),
        ]
        return ", ".join(filter(None, parts))


@dataclass(frozen=True)
class YieldCurve:
    """Annual effective spot rates by maturity.

    Forward rates are constant between maturities, and the last spot rate holds beyond the last.
    """

    maturities: np.ndarray
    spots: np.ndarray

    @classmethod
    def of(cls, interest: object) -> "YieldCurve":
        """From a flat rate, spot rates for 1, 2, ... years, or a mapping or Series from maturity to spot rate."""
        interest = plain(interest)
        if isinstance(interest, Mapping | pd.Series):
            pairs = list(interest.items())
        else:
            pairs = list(enumerate(interest if isinstance(interest, list | tuple) else [interest], start=1))
        maturities = [maturity for maturity, _ in pairs]
        in_range = all(isinstance(years, Real) and 0 < float(years) <= LONGEST_MATURITY for years in maturities)
        if not pairs or not in_range or len(set(maturities)) < len(maturities):
            raise BayesmortError(
                f"A yield curve needs spot rates at distinct maturities above 0 and up to {LONGEST_MATURITY} years, "
                "such as {1: 0.02, 10: 0.03}. For the maturities 1, 2, 3, ... a plain list will do."
            )
        spots = [number_between("interest", spot, -0.5, 0.5, "0.03 for 3% a year") for _, spot in pairs]
        order = np.argsort(maturities)
        return cls(np.array(maturities, dtype=float)[order], np.array(spots)[order])

    def discount(self, times: np.ndarray) -> np.ndarray:
        forces = np.log1p(self.spots)
        within = np.interp(times, np.append(0, self.maturities), np.append(0, self.maturities * forces))
        return np.exp(-np.where(times > self.maturities[-1], times * forces[-1], within))

    def after(self, years: float) -> "YieldCurve":
        """The curve that this one implies for so many years on."""
        if not years or np.ptp(self.spots) == 0:
            return self
        times = np.union1d(self.maturities[self.maturities > years] - years, np.arange(1.0, LONGEST_MATURITY + 1))
        return YieldCurve(times, (self.discount(np.array(years)) / self.discount(years + times)) ** (1 / times) - 1)

    def shifted(self, change: float) -> "YieldCurve":
        return YieldCurve(self.maturities, self.spots + change)

    def describe(self) -> str:
        if np.ptp(self.spots) == 0:
            return f"{100 * self.spots[0]:g}% interest"
        return f"a yield curve to {self.maturities[-1]:g} years"
