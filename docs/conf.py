"""The documentation site. Build it with ./.setup docs."""

import inspect
import shutil
from importlib import import_module
from pathlib import Path

import bayesmort as bm

project, release = "bayesmort", bm.__version__
author = copyright = "The bayesmort developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme, html_title = "furo", f"bayesmort {release}"
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
# Docstrings quote values that readers will copy.
smartquotes = False
autosummary_generate = False
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, napoleon_use_rtype = True, False

DOCS = Path(__file__).parent
# What public functions return but users never construct, so that the package does not export it.
RETURNED = [
    "bayesmort.inference.sampler.diagnostics.Diagnostics",
    "bayesmort.api.statistics.Statistics",
    "bayesmort.api.check.Check",
    "bayesmort.api.total.Total",
    "bayesmort.api.causes.Causes",
    "bayesmort.api.causes.CauseForecast",
    "bayesmort.evaluation.many_fits.Fits",
    "bayesmort.evaluation.clusters.Clustering",
    "bayesmort.evaluation.clusters.ClusterChoice",
]


def _entry(path: str) -> str:
    home, _, name = path.rpartition(".")
    found = getattr(import_module(home), name)
    if inspect.ismodule(found):
        functions = [key for key, value in vars(found).items() if getattr(value, "__module__", "") == found.__name__]
        return "".join(f".. autofunction:: {path}::{key}\n\n" for key in functions if not key.startswith("_"))
    if not inspect.isclass(found):
        return f".. autofunction:: {path}\n"
    if issubclass(found, BaseException):
        return f".. autoexception:: {path}\n"
    # Only these are called with the arguments of their constructors.
    signature = "" if name in ("MortalityData", "Kannisto") else "()"
    return f".. autoclass:: {path}{signature}\n   :members:\n   :inherited-members: dict\n"


def _write_generated_pages(app: object) -> None:
    """A page for each public name, and a copy of each case study."""
    reference, studies = DOCS / "reference", DOCS / "case_studies"
    for folder in (reference, studies):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    paths = [*(f"bayesmort.{name}" for name in sorted(bm.__all__, key=str.lower)), *RETURNED]
    pages = []
    for path in paths:
        name = path.rpartition(".")[2]
        title = name if path in RETURNED else f"bm.{name}"
        # File names must differ by more than their case.
        pages.append(f"{name.lower()}{'-class' * name[0].isupper()}")
        (reference / f"{pages[-1]}.rst").write_text(f"{title}\n{'=' * len(title)}\n\n{_entry(path)}", encoding="utf-8")
    about = (
        "After ``import bayesmort as bm``. These names, and the members of what they return, are all that is public."
    )
    listing = "".join(f"   {page}\n" for page in pages)
    index = f"API reference\n=============\n\n{about}\n\n.. toctree::\n   :maxdepth: 1\n\n{listing}"
    (reference / "index.rst").write_text(index, encoding="utf-8")
    for notebook in (DOCS.parent / "case_studies").glob("*.ipynb"):
        text = notebook.read_text(encoding="utf-8").replace("](../docs/", "](../")
        (studies / notebook.name).write_text(text, encoding="utf-8")


def _link_to_copies(app: object, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../case_studies/", "](case_studies/")


def _keep_first_line(app: object, what: str, name: str, found: object, options: object, lines: list[str]) -> None:
    """Napoleon reads a property's first line, up to a colon, as its type. So begin with an empty comment."""
    if what in ("property", "attribute") and lines:
        lines[:0] = ["..", ""]


def setup(app: object) -> None:
    app.connect("autodoc-process-docstring", _keep_first_line, priority=400)
    app.connect("source-read", _link_to_copies)
    app.connect("builder-inited", _write_generated_pages)
