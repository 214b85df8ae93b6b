"""What a user has added to a model in PyMC: the functions that add it, and what a fit keeps of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, unknown
from bayesmort.backends.arrays import Array
from bayesmort.modelling.parameters.variables import Variable

if TYPE_CHECKING:
    import pymc as pm

FUTURE_RULES = ("zero", "last")

type Edit = Callable[["pm.Model"], object]


@dataclass(frozen=True)
class TermEdit:
    name: str
    fitted: Edit
    # One of FUTURE_RULES, a function like `fitted`, or None.
    future: str | Edit | None


@dataclass(frozen=True)
class Edits:
    terms: tuple[TermEdit, ...] = ()
    extensions: tuple[Edit, ...] = ()
    # The future years that they see; 0 leaves that to the caller.
    horizon: int = 0

    def __bool__(self) -> bool:
        return bool(self.terms or self.extensions)

    def extended(self, edit: Edit, horizon: int) -> "Edits":
        _require_function("The edit", edit)
        return replace(self._seeing(horizon), extensions=(*self.extensions, edit))

    def with_term(self, name: str, fitted: Edit, future: str | Edit | None, horizon: int) -> "Edits":
        if not (isinstance(name, str) and name.isidentifier()):
            raise BayesmortError(f"A term's name must be a word of letters, digits and underscores, not {name!r}.")
        if any(term.name == name for term in self.terms):
            raise BayesmortError(f"The model already has a term called {name!r}. Choose another name.")
        _require_function(f"The term {name!r}", fitted)
        if not (future is None or callable(future) or (isinstance(future, str) and future in FUTURE_RULES)):
            raise unknown(f"future of the term {name!r}:", future, [*FUTURE_RULES, "a function of the pm.Model"])
        return replace(self._seeing(horizon), terms=(*self.terms, TermEdit(name, fitted, future)))

    def describe(self) -> dict[str, str]:
        rows = {
            "added terms": [term.name for term in self.terms],
            "edits": [getattr(edit, "__name__", type(edit).__name__) for edit in self.extensions],
        }
        return {key: ", ".join(names) for key, names in rows.items() if names}

    def _seeing(self, horizon: int) -> "Edits":
        if horizon and self.horizon not in (0, horizon):
            raise BayesmortError(
                f"An earlier edit has horizon={self.horizon}, and all edits see the same future years. Give each "
                f"horizon={max(horizon, self.horizon)}."
            )
        return replace(self, horizon=horizon or self.horizon)


UNEDITED = Edits()


def _require_function(what: str, given: object) -> None:
    if not callable(given):
        raise BayesmortError(f"{what} must be a function that takes the pm.Model, not a {type(given).__name__}.")


@dataclass(frozen=True)
class AddedTerm:
    name: str
    # The posterior's variable, over those of CELL_DIMS that it varies by. A sampled future is `VARIABLE_future`.
    variable: str
    # One of FUTURE_RULES, "sampled", or "unstated".
    future: str


@dataclass(frozen=True, eq=False)
class AddedVariable(Variable):
    """One of the user's, with its own axes in place of the package's four."""

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return dict(axis for axis in self.axes if axis)

    def public(self, value: Array, leading: tuple[int, ...] = ()) -> Array:
        return value.reshape((*leading, *self.shape))

    internal = public


def over_cells(value: Array, dims: tuple[str, ...], leading: int = 0) -> Array:
    """A term's value with all of CELL_DIMS, from one whose last axes are `dims`, in that order."""
    present = [dim.removeprefix("future_") for dim in dims]
    return value[(slice(None),) * leading + tuple(slice(None) if dim in present else None for dim in CELL_DIMS)]
