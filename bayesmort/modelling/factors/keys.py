"""The keys that every factor's table has."""

import re

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable, typed
from bayesmort.modelling.parameters.series import By

_RESERVED = (
    *CELL_DIMS,
    *DRAW_DIMS,
    *("cohort", "cluster", "cell", "series", "basis", "spline"),
    *("deaths", "exposure", "rates", "dispersion", "memberships", "shock"),
)
_SUFFIXES = re.compile(
    r"_(raw|drift|sigma|rho|theta|mean|corr|common|future|noise|pin|lag|basis|partner|pair|tilt|state)$"
)


def name_in(table: TomlTable, where: str) -> str:
    name = typed(table, "name", str, where, "")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise BayesmortError(f"{where} needs a name of letters, digits and underscores, not {name!r}.")
    if name in _RESERVED or _SUFFIXES.search(name):
        raise BayesmortError(f"{where}: the name {name!r} clashes with one that the package gives. Choose another.")
    return name


def by_in(table: TomlTable, where: str) -> By:
    """Whether the data have such a grouping is known only when they are given."""
    given = typed(table, "by", list, where, [])
    first = [dim for at, dim in enumerate(given) if dim != "sex" and dim not in given[:at]]
    if len(first) > 1 or not all(
        dim == "population" or (isinstance(dim, str) and dim not in _RESERVED) for dim in first
    ):
        raise BayesmortError(
            f"In {where}, by takes 'sex', and either 'population' or one grouping of the populations, not {given}."
        )
    return (*first, *["sex"] * ("sex" in given))
