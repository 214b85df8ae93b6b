"""The README and the manual: their examples run, their links lead somewhere, and they keep up with the code."""

import inspect
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial.benefits.base import BENEFITS
from bayesmort.cli import main
from bayesmort.io.readers.registry import FORMATS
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
QUICK = {"architecture.md", "classical.md", "data.md", "file-formats.md", "models.md"}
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
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else [pytest.mark.slow])
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for registry in (BENEFITS, FAMILIES, FORMATS, PROCESSES, TERMS):
        monkeypatch.setattr(registry, "_components", dict(registry))
    # A model file that begins with its name, as a comment, is there for the examples to use.
    for block in blocks(page, "toml"):
        if named := re.match(r"\s*# (\S+\.toml)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_model_files_parse(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        if not link.startswith("https://"):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link
    for block in blocks(page, "toml"):
        tomllib.loads(block)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def write_a_users_files():
    cells = bm.datasets.denmark().to_frame()
    cells.drop(columns="exposure").to_csv("d.csv", index=False)
    cells.drop(columns="deaths").to_csv("e.csv", index=False)
    rng, ages = np.random.default_rng(1), np.arange(60, 106)
    years = rng.exponential(25, 2000)
    lives = pd.DataFrame({"sex": rng.choice(["F", "M"], 2000), "amount": rng.lognormal(8.5, 0.5, 2000).round()})
    dates = {"birth": rng.uniform(1925, 1940, 2000), "entry": 2003.25, "exit": 2003.25 + years.clip(0, 8.74)}
    lives.assign(**dates, died=years < 8.74).to_csv("lives.csv", index=False)
    lives.assign(age=rng.uniform(65, 85, 2000).round(2)).head(20).to_csv("members.csv", index=False)
    q = 0.012 * 1.09 ** (ages - 65)
    pd.DataFrame({"age": ages, "female": 0.7 * q, "male": q}).to_csv("q.csv", index=False)
    Path("gilts.csv").write_text("maturity,spot\n1,2%\n30,3.5%\n", encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_the_command_lines_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_a_users_files()
    for program, *words in commands(DOCS / "cli.md"):
        quick = ["--method", "laplace", "--draws", "25"] * (words[0] == "fit")
        assert program == "bayesmort"
        if words != ["demo"]:  # tests/cli runs that
            assert main([*words, *quick]) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_code_escapes_the_tests(page):
    assert set(re.findall(r"^ *```(\S+)", read(page), re.MULTILINE)) <= {"python", "toml", "sh", "{toctree}"}
    # A test cannot install the package or run the tests, so the README's commands are only looked up.
    for program, task, *_ in commands(page) if page.name != "cli.md" else []:
        assert program == "./.setup" and f"\n{task})\n" in read(ROOT / ".setup")


def test_the_index_leads_to_every_page():
    linked = set(re.findall(r"\]\(([\w-]+\.md)", read(DOCS / "index.md")))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}
    assert "](docs/index.md)" in read(README)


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
