"""`bm.register`: a likelihood, a process or a kind of term from outside the package."""

import inspect
import marshal

from bayesmort._errors import BayesmortError
from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.parameters.slots import slots_for
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.processes.supplied import Supplied, TimeProcess
from bayesmort.modelling.spec.schema import Spec
from bayesmort.modelling.terms.base import TERMS, Term


def register[C: type[Family] | type[TimeProcess] | type[Term]](component: C) -> C:
    """Let models use a subclass of `Family`, `TimeProcess` or `Term` by its name. It serves as a class decorator.

    A saved fit holds only that name, so the class must be registered wherever the fit is loaded.
    """
    given: type = component
    if not (isinstance(given, type) and issubclass(given, Family | TimeProcess | Term)):
        raise BayesmortError(
            f"bm.register takes a subclass of bm.Family, bm.TimeProcess or bm.Term, not {component!r}."
        )
    if inspect.isabstract(given):
        raise BayesmortError(
            f"{given.__name__} lacks the methods {', '.join(sorted(vars(given)['__abstractmethods__']))}."
        )
    slots_for(given.priors)  # a faulty prior is an error now
    if issubclass(given, Family):
        FAMILIES.add_foreign(getattr(given, "name", None), given())
    elif issubclass(given, Term):
        if given.over_time is Term.over_time and given.future_time is Term.future_time:
            raise BayesmortError(f"{given.__name__} lacks the method over_time.")
        TERMS.add_foreign(getattr(given, "key", None), given, "key")
    else:
        PROCESSES.add_foreign(getattr(given, "name", None), Supplied(given))
    return component


def foreign_code(spec: Spec) -> str:
    """Changes when a user edits their own component, so that results kept from before are not reused."""
    classes = [type(spec.family), *(term.process.own for term in spec.terms if isinstance(term.process, Supplied))]
    bases = [base for one in (*classes, *map(type, spec.terms)) for base in one.__mro__]
    own = [vars(base) for base in bases if not base.__module__.startswith(("bayesmort.", "builtins", "abc"))]
    members = [
        getattr(member, "__func__", getattr(member, "fget", member))
        for one in own
        for name, member in one.items()
        if not name.startswith(("__", "_abc"))
    ]
    return "".join(repr(marshal.dumps(m.__code__, 2) if inspect.isfunction(m) else m) for m in members)
