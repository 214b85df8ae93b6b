"""The README and the manual: their examples run, their links lead somewhere, and they keep up with the code."""

import inspect
import re
import runpy
import tomllib
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.modelling.factors.age import SHAPE_DEGREES
from bayesmort.modelling.families.base import FAMILIES
from bayesmort.modelling.parameters import priors
from bayesmort.modelling.processes.base import PROCESSES
from bayesmort.modelling.spec import parsing
from bayesmort.modelling.spec.options import all_options
from bayesmort.modelling.terms.base import TERMS

ROOT = Path(__file__).parents[2]
DOCS, README = ROOT / "docs", ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
SLOW = {
    "tutorial.md",
    "README.md",
    "book.md",
    "members.md",
    "pension-scheme.md",
    "clusters.md",
    "comparison.md",
    "inference.md",
    "pymc.md",
    "smooth-trend.md",
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    """Each block, padded so that a traceback gives its line in the page."""
    text = read(page)
    found = (match for match in FENCED.finditer(text) if match[1] == language)
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.name in SLOW else [])
        for page in PAGES
        if blocks(page, "python")
    ],
)
@pytest.mark.many_cases
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for registry in (FAMILIES, PROCESSES, TERMS):
        monkeypatch.setattr(registry, "_components", dict(registry))
    # A model file that begins with its name, as a comment, is there for the examples to use.
    for block in blocks(page, "toml"):
        if named := re.match(r"\s*# (\S+\.toml)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_other_blocks_parse(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        if not link.startswith("https://"):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link
    for block in blocks(page, "py"):
        compile(block, str(page), "exec")
    for block in blocks(page, "toml"):
        tomllib.loads(block)


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} - {"index.md"} == set(re.findall(r"\]\(docs/([\w-]+\.md)", read(README)))


def test_the_page_of_models_is_current():
    written = runpy.run_path(str(Path(__file__).with_name("model_pages.py")))["page"]()
    assert read(DOCS / "models.md") == written, "run: python tests/docs/model_pages.py"


@pytest.mark.parametrize(
    ("page", "words"),
    {
        "models.md": [*all_options(), *FAMILIES],
        "priors.md": [*priors.DISTRIBUTIONS],
        "writing-a-model.md": [
            *parsing.top_keys(),
            *SHAPE_DEGREES,
            *(key for kind in TERMS.values() for key in kind.keys),
            *(word for name, process in PROCESSES.items() for word in (name, *process.keys)),
        ],
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_reference_pages_name_every_choice(page, words):
    text = read(DOCS / page)
    assert [word for word in words if not re.search(rf"`\"?{re.escape(word)}(?!\w)", text)] == []


def public_objects():
    for name in bm.__all__:
        found = getattr(bm, name)
        yield name, found
        if inspect.isclass(found) or inspect.ismodule(found):
            for member, value in inspect.getmembers(found):
                function = getattr(value, "fget", None) or getattr(value, "func", value)
                own = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("bayesmort")
                if own and not member.startswith("_"):
                    yield f"{name}.{member}", function


def test_public_names_have_docstrings():
    objects = dict(public_objects())
    assert {"model", "Fit.rates", "Forecast.annuity", "datasets.denmark"} <= set(objects)
    assert [name for name, found in objects.items() if not found.__doc__] == []
