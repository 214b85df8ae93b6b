"""A share of the member's pension, paid to a spouse after the member's death."""

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.benefits.base import benefit
from bayesmort.actuarial.members import Life, Members, Stream
from bayesmort.io.readers import labels

_VAGUE = ("spouse", "spousespension", "spousepension")
_OPPOSITE = {"female": "male", "male": "female"}


@benefit(
    "Spouses' pensions",
    spouse_fraction=(
        "spouse_share",
        "spouse_proportion",
        "spouse_percent",
        "spouse",
        "spouses_pension",
        "spouse_pension",
        "reversion",
    ),
    spouse_age=("spouses_age", "spouse_age_last_birthday"),
    spouse_date_of_birth=("spouse_dob", "spouse_birth_date"),
    spouse_older_by=(),
    spouse_sex=("spouse_gender",),
    married=("proportion_married",),
    spouse_in_deferment=(),
)
def spouse(members: Members) -> list[Stream]:
    """Paid while the spouse lives, less while both do. It follows what the member's pension would have been."""
    table, member, pension = members.table, members.life, members.pension
    # Bare numbers under such a heading may be sums of money, or say who is married.
    if labels.squashed(heading := table.heading("spouse_fraction")) in _VAGUE and not (
        table.has_unit("spouse_fraction") or table.is_told("spouse_fraction")
    ):
        raise BayesmortError(
            f"The members' column {heading!r} does not say what it holds. If it is the spouse's share of the pension, "
            f"pass columns={{{heading!r}: 'spouse_fraction'}}."
        )
    share, married = members.numbers("spouse_fraction", 0, np.inf, blank=0), _married(members)
    table.refuse(share > 1, "spouse_fraction", "is more than the whole pension. Write 50% or 0.5.")
    table.refuse((share > 0) & (share.max() <= 0.01), "spouse_fraction", "is 1% of the pension or less. Write 50%.")
    partner = _partner(members, members.valued & (share * married > 0))
    covered = table.flags("spouse_in_deferment") | table.blank("spouse_in_deferment")

    after = pension.but(amount=share * pension.amount, chance=married)
    before = after.but(
        amount=share * members.amount * covered, start=0, end=pension.start, escalation=members.revaluation
    )
    return [
        before.but(lives=(partner,)),
        -before.but(lives=(member, partner)),
        after.but(amount=after.amount * covered, lives=(partner,)),
        after.but(amount=after.amount * ~covered, lives=(member.reaching(np.asarray(pension.start)), partner)),
        -after.but(lives=(member, partner)),
    ]


def _married(members: Members) -> np.ndarray:
    """The chance that there is a spouse: a proportion, or yes or no."""
    table = members.table
    if any(text[:1].isalpha() for text in set(table.texts("married")[~table.blank("married")])):
        return (table.flags("married", yes=["married"], no=["single"]) | table.blank("married")).astype(float)
    return members.numbers("married", 0, 1, blank=1)


def _partner(members: Members, needed: np.ndarray) -> Life:
    member = members.life
    assumed = member.age + members.numbers("spouse_older_by", -60, 60, blank=np.nan)
    age = members.ages("spouse_age", "spouse_date_of_birth", needed, assumed)
    opposite = np.array([_OPPOSITE.get(sex, sex) for sex in members.labels("sex")], object)[member.sex]
    sex = members.sexes("spouse_sex", needed, opposite)
    return Life(1, members.populations_beside("spouse_", needed), sex, age, members.percents[sex])
