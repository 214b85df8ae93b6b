"""Linear-Link's level, which is multiplied by the log of each year's life expectancy."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable, setter
from bayesmort.backends.arrays import Array, Arrays
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.terms.base import ModelLayout, Term, registered
from bayesmort.modelling.terms.level import Level


@registered
class LinkedLevel(Level):
    key = "log_life_expectancy"
    model_keys: ClassVar = {"start_age": range(150)}
    options: ClassVar = {"start_age": setter("start_age")}
    linked = True

    @classmethod
    def implied(cls, document: TomlTable, terms: Sequence[Term]) -> list[Self]:
        if not any(term.linked for term in terms):
            if "start_age" in document:
                name = document.get("name")
                raise BayesmortError(f"start_age is for linear_link. For {name}, select the ages with data.sel.")
            return []
        others = [term.is_period and term.age.free for term in terms if not term.linked]
        if len(terms) != 2 or others != [True] or any(term.joins_series for term in terms):
            raise BayesmortError(
                "A model with log_life_expectancy has two terms, as linear_link has: a named age factor times that, "
                "and another times a period factor. Each series has its own, with no correlation between them."
            )
        if document.get("catch_up"):
            raise BayesmortError(
                "Linear-Link's forecast follows its targets, so it takes no catch_up. Give it targets that do."
            )
        return []

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return xp.log(values["life_expectancy_future"])
