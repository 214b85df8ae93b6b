"""The standard stresses of Solvency II: Articles 137, 138 and 143 of Delegated Regulation (EU) 2015/35.

Each falls only on the members whose value it raises. All of a member's benefits, the spouse's too, count as one policy.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.demography.lifetimes import Lifetimes
from bayesmort.demography.streams import TERMS, Mortality, Valuer

type Stress = Callable[[Mortality], Mortality]

_MORTALITY, _CATASTROPHE = 0.15, 0.0015


def standard_stresses(portfolio: Portfolio, longevity: float) -> dict[str, np.ndarray]:
    """What each adds to the value, by (chain, draw). `longevity` is the fall in every q."""
    stresses: dict[str, Stress] = {
        "longevity": lambda mortality: mortality.times(1 - longevity),
        "mortality": lambda mortality: mortality.times(1 + _MORTALITY),
        "catastrophe": lambda mortality: replace(mortality, first_year_extra=_CATASTROPHE),
    }
    streams = portfolio.scheme.liabilities.streams

    def rise(valuer: Valuer | None, stress: Stress, mortality: Mortality) -> np.ndarray:
        if valuer is None:
            return np.zeros(mortality.draws)
        return valuer.value(stress(mortality)) - valuer.value(mortality)

    measures = []
    for stress, raised in zip(stresses.values(), _raised(portfolio, list(stresses.values())), strict=True):
        own = streams[raised[streams["member"]]]
        valuer = (
            portfolio.valuer if len(own) == len(streams) else Valuer(own, portfolio.met.curve) if len(own) else None
        )
        measures.append(partial(rise, valuer, stress))
    return dict(zip(stresses, portfolio.each(measures), strict=True))


def _raised(portfolio: Portfolio, stresses: list[Stress]) -> list[np.ndarray]:
    """For each stress, by member: whether it raises the value under the mean rates."""
    liabilities = portfolio.scheme.liabilities
    draws = next(portfolio.met.mortalities(liabilities.lives))
    mean = replace(draws, paths=draws.paths.mean(axis=2, keepdims=True))
    # Members share their terms, so each set of terms is valued once, for an amount of 1.
    groups = liabilities.streams.groupby(TERMS)
    terms = groups.size().index.to_frame(index=False).assign(amount=1.0, member=np.arange(groups.ngroups))
    lifetimes = Lifetimes(terms, portfolio.met.curve)
    values = [lifetimes.expected(lifetimes.survival(one))[0] for one in (mean, *(stress(mean) for stress in stresses))]
    member, amount, of = liabilities.streams["member"], liabilities.streams["amount"], groups.ngroup().to_numpy()
    return [np.bincount(member, amount * (stressed - values[0])[of]) > 0 for stressed in values[1:]]
