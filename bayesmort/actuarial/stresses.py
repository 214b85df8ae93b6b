"""The standard stresses of Solvency II: Articles 137, 138 and 143 of Delegated Regulation (EU) 2015/35.

Each falls only on the members whose value it raises. All of a member's benefits, the spouse's too, count as one policy.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesmort.actuarial.scheme import Scheme
from bayesmort.demography.lifetimes import Lifetimes
from bayesmort.demography.streams import TERMS, Mortality, Valuer

_MORTALITY, _CATASTROPHE = 0.15, 0.0015


def standard_stresses(scheme: Scheme, longevity: float) -> dict[str, np.ndarray]:
    """What each adds to the value, by (chain, draw). `longevity` is the fall in every q."""
    stresses: dict[str, Callable[[Mortality], Mortality]] = {
        "longevity": lambda mortality: mortality.times(1 - longevity),
        "mortality": lambda mortality: mortality.times(1 + _MORTALITY),
        "catastrophe": lambda mortality: replace(mortality, first_year_extra=_CATASTROPHE),
    }
    streams, draws = scheme.streams, next(scheme.mortalities())
    mean = replace(draws, paths=draws.paths.mean(axis=2, keepdims=True))
    # Members share their terms, so each set of terms is valued once under the mean rates, for an amount of 1.
    groups = streams.groupby(TERMS)
    terms = groups.size().index.to_frame(index=False).assign(amount=1.0, member=np.arange(groups.ngroups))
    lifetimes, valuers = Lifetimes(terms, scheme.basis.curve), {}
    before = lifetimes.expected(lifetimes.survival(mean))[0]
    for stress in stresses.values():
        gains = (lifetimes.expected(lifetimes.survival(stress(mean)))[0] - before)[groups.ngroup()]
        if (raised := np.bincount(streams["member"], streams["amount"] * gains)[streams["member"]] > 0).any():
            valuers[stress] = scheme.valuer if raised.all() else Valuer(streams[raised], scheme.basis.curve)

    def rises(mortality: Mortality) -> list[np.ndarray]:
        found = {stress: own.value(stress(mortality)) - own.value(mortality) for stress, own in valuers.items()}
        return [found.get(stress, np.zeros(mortality.draws)) for stress in stresses.values()]

    return dict(zip(stresses, scheme.over_draws(rises), strict=True))
