"""Derive the constraints that identify a structure, so that no one has to write them."""

from dataclasses import replace
from itertools import combinations, permutations

from bayesmort._errors import BayesmortError
from bayesmort.modelling.factors.age import SHAPE_DEGREES
from bayesmort.modelling.parameters.series import covers
from bayesmort.modelling.terms.base import Term


def identify(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """The terms with their scales, rotations and removed polynomials filled in."""
    _refuse_repeats(terms)
    return tuple(_with_removal(_with_scale(_with_rotations(term, terms), terms), terms) for term in terms)


def _unidentified(first: Term, second: Term, why: str) -> BayesmortError:
    return BayesmortError(f"The terms {first.name!r} and {second.name!r} cannot be identified together: {why}.")


def _refuse_repeats(terms: tuple[Term, ...]) -> None:
    for first, second in combinations(terms, 2):
        if (first.by_cohort and second.by_cohort) or (first.degree is not None and first.degree == second.degree):
            raise _unidentified(first, second, f"a model has one {first.key} term at most. Drop one")
        if first.is_period and second.is_period and _same_shape(first, second, terms):
            coarser, finer = sorted((first, second), key=lambda term: (len(term.by), "population" in term.by))
            assert finer.process
            if coarser.by == finer.by or finer.process.absorbs(finer.time, coarser.time):
                raise _unidentified(
                    first,
                    second,
                    "one can absorb the other, because their age shapes are alike. Drop one, or let one be shared by "
                    "the series and give the other the process 'ar1'",
                )
    for term, other in permutations([term for term in terms if term.is_period], 2):
        if term.age.shape == "splines" and other.age.free:
            raise _unidentified(term, other, "the splines can take any smooth age pattern. Drop one")


def _same_shape(first: Term, second: Term, terms: tuple[Term, ...]) -> bool:
    if first.age.free or second.age.free:
        return False
    shapes = {first.age.shape, second.age.shape}
    if len(shapes) == 1 or shapes == {"linear", "reversed"}:
        return True
    has_constant = any(term.is_period and term.age.shape == "constant" for term in terms)
    return has_constant and {SHAPE_DEGREES[shape] for shape in shapes} == {1}


def _can_take_on(term: Term, other: Term) -> bool:
    """Whether `term`'s age factor can gain a multiple of `other`'s while `other`'s period factor makes up for it."""
    return term.age.free and covers(term.age.by, other.age.by) and covers(other.time.by, term.time.by)


def _with_rotations(term: Term, terms: tuple[Term, ...]) -> Term:
    if not term.is_period or not term.age.free:
        return term
    orthogonal, sheared, held = [], [], []
    for other in terms:
        if other is term or not other.is_period:
            continue
        gains, gives = _can_take_on(term, other), _can_take_on(other, term)
        if (gains or gives) and (term.mixed or other.mixed):
            raise _unidentified(term, other, "they can trade against each other, and one is mixed over clusters")
        if (gains or gives) and len({*term.age.by, *term.time.by, *other.age.by, *other.time.by} - {"sex"}) > 1:
            raise _unidentified(
                term,
                other,
                "they can trade against each other, but part the populations in different ways. Let their "
                "age and period factors vary alike",
            )
        if other.age.free and terms.index(other) > terms.index(term):
            if gains and gives:
                held.append(other.name)
        elif gains or (gives and term.age.by == other.age.by):
            orthogonal.append(other.name)
            if gains:
                sheared.append(other.name)
        elif gives:
            raise _unidentified(other, term, "put the term whose age factor is shared first")
    age = replace(term.age, orthogonal_to=tuple(orthogonal), sheared_into=tuple(sheared), held_against=tuple(held))
    return replace(term, age=age)


def _with_scale(term: Term, terms: tuple[Term, ...]) -> Term:
    if not term.age.free or not term.is_index:
        if term.age.scale:
            raise BayesmortError(f"[terms.{term.name}] has no scale to fix: drop its `scale`.")
        return replace(term, age=replace(term.age, scale="none"))
    first = next(other for other in terms if other.is_index and other.by_cohort == term.by_cohort and other.age.free)
    # A second factor's sum can be near zero, so it is never scaled by it.
    scale = term.age.scale or ("sum" if first.name == term.name and not term.age.orthogonal_to else "unit")
    if scale != "unit" and term.age.orthogonal_to:
        raise BayesmortError(f"[terms.{term.name}] is a second factor, whose sum can be zero: its scale is 'unit'.")
    if scale == "unit" and term.mixed:
        raise BayesmortError(f"[terms.{term.name}] is mixed over clusters, so it must be the first factor.")
    return replace(term, age=replace(term.age, scale=scale))


def _with_removal(term: Term, terms: tuple[Term, ...]) -> Term:
    time = term.time
    if not term.is_index:
        return term
    has_level = any(other.is_level and covers(other.age.by, term.by) for other in terms)
    has_line = any(other.degree == 1 and covers(other.age.by, term.by) for other in terms)
    if has_line and not has_level:
        raise BayesmortError("A term that is linear_in_time needs a level that varies by as much. Add one.")
    if term.is_period:
        if has_line and term.pools_series:
            raise _unidentified(term, next(one for one in terms if one.degree == 1), "both hold the trend. Drop one")
        if time.process and time.process.intercept and has_level:
            level = next(other for other in terms if other.is_level)
            raise _unidentified(level, term, "the level already holds the intercept. Drop `intercept`")
        return replace(term, time=replace(time, remove=int(has_line) if has_level else -1))
    # An optional term is only ever fitted with its prior, which identifies a stationary one.
    absorbed = -1 if term.optional else _absorbed_degree(term, terms, has_level) + has_line
    for given in (time.remove, time.bayesian_remove):
        if given is not None and given < absorbed:
            raise BayesmortError(
                f"[terms.{term.name}] cannot be identified: the other terms absorb a polynomial of degree {absorbed} "
                "in the cohort, so at least that must be removed. Drop `remove` to have it derived."
            )
    return replace(term, time=replace(time, remove=absorbed if time.remove is None else time.remove))


def _absorbed_degree(cohort: Term, terms: tuple[Term, ...], has_level: bool) -> int:
    """The highest power of (year - age), times the cohort term's age factor, that other terms can take over."""
    own = None if cohort.age.free else SHAPE_DEGREES[cohort.age.shape]
    if own is None:
        return 0 if has_level else -1
    degrees = {
        SHAPE_DEGREES[term.age.shape]
        for term in terms
        if term.is_period and not term.age.free and covers(term.time.by, cohort.time.by)
    }
    spanned = next(degree for degree in range(4) if degree not in degrees) - 1
    return max(spanned + 1 - own, 0) if has_level else max(spanned - own, -1)
