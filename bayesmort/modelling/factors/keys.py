"""The keys that every factor's table has."""

import re

from bayesmort._dimensions import CELL_DIMS, DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort._tables import checked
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


def read_name(name: object, where: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise BayesmortError(f"{where} must be a word of letters, digits and underscores, not {name!r}.")
    if name in _RESERVED or _SUFFIXES.search(name):
        raise BayesmortError(f"{where} {name!r} clashes with one that the package gives. Choose another.")
    return name


def read_by(by: object, where: str) -> By:
    """Whether the data have such a grouping is known only when they are given."""
    given = set(checked(by, [str], "its value", where))
    if len(first := given - {"sex"}) > 1 or (first - {"population"}) & set(_RESERVED):
        raise BayesmortError(f"{where} takes 'sex', and 'population' or one grouping of the populations, not {by}.")
    return (*first, *given & {"sex"})
