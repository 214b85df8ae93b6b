"""Code outside a component asks it, and never knows it by its name or its class."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.terms.base import TERMS, Term

PACKAGE = Path(bm.__file__).parent
COMPONENTS = [*FAMILIES.values(), *PROCESSES.values()]
# "cohort" is also a kind of term, and of life table.
NAMES = {*FAMILIES, *PROCESSES} - {"cohort"}
CLASSES = {type(component).__name__ for component in COMPONENTS}


def branches(source):
    """The lines that compare, match or look up a component's name, or test for its class."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare():
                tested = [node.left, *node.comparators]
            case ast.MatchValue() | ast.MatchClass():
                tested = [node]
            case ast.Dict():
                tested = [key for key in node.keys if key]
            case ast.Call(func=ast.Name("isinstance" | "issubclass") | ast.Attribute(attr="startswith")):
                tested = node.args
            case ast.Tuple() | ast.List() | ast.Set():
                tested = [item for item in node.elts if isinstance(item, ast.Constant)]
            case _:
                continue
        inside = [part for one in tested for part in ast.walk(one)]
        named = any(isinstance(part, ast.Constant) and part.value in NAMES for part in inside)
        asks = any(isinstance(part, ast.Attribute) and part.attr in ("likelihood", "process") for part in inside)
        with_text = asks and any(isinstance(one, ast.Constant) and isinstance(one.value, str) for one in tested)
        if named or with_text or any(isinstance(part, ast.Name) and part.id in CLASSES for part in inside):
            yield node.lineno


@pytest.mark.parametrize(
    "line",
    [
        'spec.likelihood == "binomial"',
        'time.process in ("ar1", "other")',
        'time.process.name == "cohort"',
        '{"poisson": 1}[name]',
        "isinstance(process, LocalTrend)",
        "name != Poisson.name",
        'WALKS = ("random_walk", "arima")',
    ],
)
def test_the_check_sees_each_kind_of_branch(line):
    assert list(branches(line))


def test_no_file_but_a_components_own_branches_on_it():
    homes = {Path(inspect.getfile(type(component))) for component in COMPONENTS}
    assert len(homes) == len(CLASSES)
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in set(PACKAGE.rglob("*.py")) - homes
        for line in branches(path.read_text(encoding="utf-8"))
    ]
    assert not found


# "Period", "level" and "cohort" mean other things too, so a kind of term is caught by its class or by what names it.
KINDS = {base.__name__ for kind in TERMS.values() for base in kind.__mro__ if issubclass(base, Term)} - {"Term"}


def branches_on_terms(source):
    """The lines that name a kind's class, or that test a term's key or type."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ImportFrom(module=str(module)) if "modelling.terms" in module:
                if KINDS & {alias.name for alias in node.names}:
                    yield node.lineno
            case ast.Compare() | ast.Match() | ast.Subscript():
                tested = ast.unparse(node.subject if isinstance(node, ast.Match) else node)
                if re.search(r"\b(term|kind|time)\.(key|kind)\b|type\(term\)|TERMS\[|term\.name [=!in ]+\(?'", tested):
                    yield node.lineno


@pytest.mark.parametrize(
    "line",
    [
        'term.key == "cohort"',
        'effect.term.kind in ("shock", "excess")',
        'term.name == "pandemic"',
        "{}[term.key]",
        'isinstance(term, TERMS["shocks"])',
        "from bayesmort.modelling.terms.memberships import Mixed",
    ],
)
def test_the_check_sees_each_kind_of_branch_on_a_term(line):
    assert list(branches_on_terms(line))


def test_no_file_but_a_terms_own_branches_on_its_kind():
    homes = {Path(inspect.getfile(kind)) for kind in TERMS.values()}
    assert len(homes) == len(TERMS)
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in set(PACKAGE.rglob("*.py")) - homes
        for line in branches_on_terms(path.read_text(encoding="utf-8"))
    ]
    assert not found
