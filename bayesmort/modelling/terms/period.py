"""A period term: an age factor times an index over the years."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from bayesmort._tables import TomlTable
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.terms.base import Term, registered
from bayesmort.modelling.terms.index import IndexTerm


@registered
class Period(IndexTerm):
    key = axis = "period"
    keys = ("name", "by", "process", "mixed")
    usual_process = "random_walk"

    @classmethod
    def read(cls, name: str, age: AgeFactor, table: TomlTable, document: TomlTable) -> Self:
        term = super().read(name, age, table, document)
        time, linked = term.time, any(one.get("log_life_expectancy") for one in document["terms"].values())
        keys = time.process.keys if time.process else ()
        # Stationary terms are left alone: they are departures from a trend that the sexes share.
        can_pair = "sex" in time.by and "correlate" in keys and time.integrated and not time.share
        if document.get("sexes_together") and can_pair and not linked and not {"series", "sexes"} & set(time.correlate):
            return replace(term, time=replace(time, correlate=(*time.correlate, "sexes")))
        return term

    def partners(self, terms: Sequence[Term]) -> list[Term]:
        def group(member: Term) -> object:
            time = member.time
            return "factors" in time.correlate and (time.by, time.share, time.integrated)

        return [other for other in terms[: terms.index(self)] if group(self) and group(other) == group(self)]
