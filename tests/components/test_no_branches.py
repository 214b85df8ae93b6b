"""Code outside a component asks it, and never knows it by its name or its class."""

import ast
import inspect
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.processes.base import PROCESSES

PACKAGE = Path(bm.__file__).parent
COMPONENTS = [*FAMILIES.values(), *PROCESSES.values()]
# "cohort" is also a kind of term, and of life table.
NAMES = {component.name for component in COMPONENTS} - {"cohort"}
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
    assert len(homes) == len(COMPONENTS)
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in set(PACKAGE.rglob("*.py")) - homes
        for line in branches(path.read_text(encoding="utf-8"))
    ]
    assert not found
