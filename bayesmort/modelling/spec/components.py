"""`bm.register`: a likelihood or a process from outside the package."""

import inspect
import marshal

from bayesmort._errors import BayesmortError
from bayesmort.modelling.families.base import FAMILIES, Family
from bayesmort.modelling.parameters.priors import parse_prior
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.processes.supplied import Supplied, TimeProcess
from bayesmort.modelling.spec.schema import Spec


def register[C: type[Family] | type[TimeProcess]](component: C) -> C:
    """Let models use a subclass of `Family` or `TimeProcess` by its name. It serves as a class decorator.

    A saved fit holds only that name, so the class must be registered wherever the fit is loaded.
    """
    given: type = component
    if not (isinstance(given, type) and issubclass(given, Family | TimeProcess)):
        raise BayesmortError(f"bm.register takes a subclass of bm.Family or bm.TimeProcess, not {component!r}.")
    if inspect.isabstract(given):
        raise BayesmortError(f"{given.__name__} lacks the methods {', '.join(sorted(given.__abstractmethods__))}.")
    for name, table in given.priors.items():
        parse_prior(name, table)
    if issubclass(given, Family):
        FAMILIES.add_foreign(getattr(given, "name", None), given())
    else:
        PROCESSES.add_foreign(getattr(given, "name", None), Supplied(given))
    return component


def foreign_code(spec: Spec) -> str:
    """Changes when a user edits their own likelihood or process, so that results kept from before are not reused."""
    classes = [type(spec.family), *(term.process.own for term in spec.terms if isinstance(term.process, Supplied))]
    foreign = [one for one in classes if not one.__module__.startswith("bayesmort.")]
    members = [getattr(one, name) for one in foreign for name in dir(one) if not name.startswith("_")]
    return "".join(repr(marshal.dumps(m.__code__, 2) if inspect.isfunction(m) else m) for m in members)
