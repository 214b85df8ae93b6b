"""A fixed sum on the member's death."""

import numpy as np

from bayesmort.actuarial.benefits.base import benefit
from bayesmort.actuarial.members import Members, Stream
from bayesmort.demography.streams import TIMINGS

_EARNED, _IMMEDIATE = (list(TIMINGS).index(name) for name in ("earned", "immediate"))


@benefit("Sums on death", death_benefit=("sum_assured", "sum_insured"), death_benefit_term=("cover_term",))
def death_benefit(members: Members) -> list[Stream]:
    """At the end of each of the pension's periods: paid if alive at its start, and taken back if still alive."""
    amount, frequency = members.numbers("death_benefit", 0, np.inf, blank=0), members.pension.frequency
    # Without a term of its own, the cover ends when the policy does.
    end = members.numbers("death_benefit_term", 0, 200, blank=np.nan)
    end = np.where(np.isnan(end), members.pension.end, end)
    earned = Stream(amount * frequency, (members.life,), 0, end, escalation=0, frequency=frequency, timing=_EARNED)
    return [earned, -earned.but(timing=_IMMEDIATE)]
