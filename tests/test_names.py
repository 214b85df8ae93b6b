"""A class's name means one thing in the whole package."""

import ast
from collections import defaultdict
from pathlib import Path

import bayesmort as bm


def test_no_two_modules_define_a_type_of_the_same_name():
    package, homes = Path(bm.__file__).parent, defaultdict(list)
    for path in package.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef | ast.TypeAlias):
                name = node.name if isinstance(node, ast.ClassDef) else node.name.id
                homes[name].append(path.relative_to(package).as_posix())
    assert homes["Projection"] == ["forecast/projection.py"]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1 and not name.startswith("_")} == {}
