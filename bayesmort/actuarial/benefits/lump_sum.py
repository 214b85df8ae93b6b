"""Cash at retirement."""

from bayesmort.actuarial.benefits.base import benefit
from bayesmort.actuarial.members import Members, Stream
from bayesmort.actuarial.statuses import PAID


@benefit("Lump sums at retirement", lump_sum=("retirement_lump_sum",))
def lump_sum(members: Members) -> list[Stream]:
    """It is revalued as the pension is. A pensioner has had it."""
    years, amount = members.to_retirement, members.numbers("lump_sum", 0, float("inf"), blank=0)
    past = (amount > 0) & members.retired & members.valued
    members.table.refuse(
        past & (members.status != PAID),
        "lump_sum",
        "may have been paid or not, as this member has no retirement_age still to come. Give the status pensioner "
        "if it has been, or deferred if it has not.",
    )
    revalued = amount * ~members.retired * (1 + members.revaluation) ** years
    return [Stream(revalued, (members.life,), years, years + 1, escalation=0, frequency=1, timing=0)]
