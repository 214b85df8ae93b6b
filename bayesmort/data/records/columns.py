"""The columns of a file of lives, and the other headings by which they are known."""

import re
from collections.abc import Iterable

from bayesmort._errors import BayesmortError
from bayesmort.io.readers.columns import Roles, role_of
from bayesmort.io.user_table import UserTable

_HEADINGS = {
    "id": "member_id member_no member_number member member_ref member_reference life_id person_id pid",
    "sex": "",
    "population": "",
    "birth": "date_of_birth dob birth_date birthdate born birthday geburtsdatum date_de_naissance fecha_de_nacimiento "
    "geboortedatum 出生日期 生年月日",
    "entry": "entry_date date_of_entry doe start start_date date_in entered joined date_joined date_of_joining "
    "commencement commencement_date pension_start pension_start_date eintritt eintrittsdatum date_d'entrée",
    "exit": "exit_date date_of_exit end end_date date_out exited left date_left date_of_leaving termination_date "
    "censoring_date austritt austrittsdatum date_de_sortie",
    "death": "date_of_death death_date dod sterbedatum todesdatum date_de_décès fecha_de_defunción 死亡日期",
    "reported": "notified date_reported date_notified reported_date notified_date notification_date "
    "date_of_notification death_reported death_notified reported_on notified_on",
    "died": "dead is_dead deceased death_flag death_indicator event status",
    "reason": "exit_reason reason_for_exit exit_type exit_status cause_of_exit",
    "entry_age": "age_at_entry age_entry start_age age_in",
    "entry_year": "year_of_entry start_year",
    "duration": "years_observed observed_years time_observed follow_up years_exposed duration_years exposure time",
    "exit_age": "age_at_exit age_exit end_age age_out",
    "amount": "pension annual_pension pension_amount annual_amount annuity benefit sum_assured sum_insured",
}
ROLES = {role: tuple(words.split()) for role, words in _HEADINGS.items()}
_EXITS = ("exit", "exit_age", "duration")
# For each end of a spell, the columns that give it, and words in the heading of a date that might.
_ENDS = {
    ("entry", "entry_age", "entry_year"): "join|entr|enter|start|begin|commenc|retir|issue|incept",
    _EXITS: "leav|left|exit|end|ceas|termin|withdr|transf|laps|surrend|cancel|commut",
}


def roles(groups: Iterable[str], told: Iterable[object], reported: str | None) -> Roles:
    """The columns for `read_table`: the roles, and those to split by. An exit that the user named is the only one."""
    named = {role_of(str(name), ROLES) for name in told} & set(_EXITS)
    own = {role: words for role, words in ROLES.items() if not named or role not in set(_EXITS) - named}
    return dict.fromkeys(groups, ()) | own | ({"reported": (reported,)} if reported else {})


def refuse_unread_times(table: UserTable) -> None:
    """Without its entry or exit, a life is observed throughout, and the rates are too low."""
    for names, words in _ENDS.items():
        dated = (heading for heading in table.unused() if re.search(r"(?i)date|\bon\b|_on$|_dt$", heading))
        for heading in () if any(name in table for name in names) else dated:
            if re.search(rf"(?i)(?<![a-z])({words})", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)):
                raise BayesmortError(
                    f"The records have no {names[0]}, and the column {heading!r} may be it. Pass "
                    f"columns={{{heading!r}: {names[0]!r}}} if so, or columns={{{heading!r}: None}}."
                )
