"""What a member's status means for a valuation."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.io.readers import labels
from bayesmort.io.user_table import UserTable

PAID, WAITING, DEAD, GONE, ALIVE = "pensioner", "deferred", "dead", "no liability", "alive"
# A word with two meanings is left for the user to explain: a "leaver" may keep a pension, a "transfer" may be in.
_WORDS = {
    PAID: "pensioner currentpensioner retired retiree inpayment annuitant dependant dependent spouse widow widower "
    "survivor rentner retraite jubilado 退休",
    WAITING: "deferred deferredpensioner preserved paidup frozen active contributing contributor employee inservice "
    "terminatedvested aktiv actif activo 在职",
    DEAD: "dead death deceased died tot verstorben decede deces fallecido overleden 死亡",
    GONE: "noliability transferredout transferout commuted fullycommuted fullcommutation trivialcommutation "
    "triviallycommuted refund refunded surrender surrendered lapse lapsed cancelled expired matured",
    ALIVE: "alive living inforce",
}
_MEANINGS = {word: status for status, words in _WORDS.items() for word in words.split()}
_ABOUT_STATUS = re.compile(r"defer|preserv|leaver|transfer|exit|withdraw|commut|\bdeaths\b|deceased")


def meaning(text: str) -> str | None:
    """Of a status, or of a name such as "Deferred members"."""
    word = re.sub("members?$", "", labels.squashed(text))
    return _MEANINGS.get(word) or _MEANINGS.get(word.removesuffix("s"))


def statuses(table: UserTable, stated: Mapping[object, str] | None) -> np.ndarray:
    """Each row's status, or else its sheet's, or "". `stated` is the user's word on the table's own."""
    if not isinstance(stated, Mapping | None):
        raise BayesmortError(f"statuses must be a dict such as {{'P': 'pensioner'}}, not {stated!r}.")
    choices, own = ", ".join(map(repr, (PAID, WAITING, DEAD, GONE))), {}
    for text, word in (stated or {}).items():
        if not (status := meaning(str(word))):
            raise BayesmortError(f"statuses= says that {text!r} is {word!r}. Choose from {choices}.")
        own[labels.plain(labels.code(str(text)))] = status

    def meant(text: str) -> str:
        return own.get(labels.plain(labels.code(text))) or meaning(text) or ""

    if (strange := ((found := table.each("status", meant)) == "") & ~table.blank("status")).any():
        example = dict.fromkeys(pd.unique(table.texts("status")[strange])[:8], "...")
        table.refuse(strange, "status", f"is not known. Say which of {choices} it is, as in statuses={example}.")
    for name in pd.unique(table.sheet_names[found == ""]):
        if not meant(name) and _ABOUT_STATUS.search(labels.plain(name)):
            raise BayesmortError(
                f"The members in the sheet {name!r} have no status. Say which of {choices} they are, as in "
                f"statuses={{{name!r}: '...'}}, or choose other sheets with sheet=."
            )
        found[(found == "") & (table.sheet_names == name)] = meant(name)
    return found
