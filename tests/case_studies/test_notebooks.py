import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "case_studies"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
ABSOLUTE_PATH = re.compile(r"(?<![\w.)/])/(?:[\w.-]+/)+[\w.-]+|\b[A-Z]:\\")
PROGRESS_BAR = re.compile(r"\r|\d%\||it/s|IProgress")

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the case studies come only with the repository")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]


def test_the_readme_links_every_study():
    linked = re.findall(r"\]\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert linked == [path.name for path in NOTEBOOKS]
    assert linked


@each_notebook
def test_it_is_stored_small_and_run_from_top_to_bottom(path):
    cells = code_cells(path)
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert path.stat().st_size < 1_500_000
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in {output["output_type"] for output in outputs}
    assert any("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_its_outputs_have_no_paths_or_progress_bars(path):
    for cell in code_cells(path):
        for output in cell["outputs"]:
            text = "".join(output.get("text") or output["data"].get("text/plain", ""))
            assert not ABSOLUTE_PATH.search(text)
            assert not PROGRESS_BAR.search(text)


@pytest.mark.parametrize("path", [*NOTEBOOKS, FOLDER / "study.py"], ids=lambda path: path.stem)
def test_it_uses_only_the_public_interface(path):
    if path.suffix == ".py":
        code = path.read_text(encoding="utf-8")
    else:
        code = "\n".join("".join(cell["source"]) for cell in code_cells(path))
    assert not re.findall(r"from bayesmort|import bayesmort\.|\._[a-z]\w*", code)


@pytest.mark.slow
@each_notebook
def test_it_runs_with_few_draws_and_writes_nothing(path, request):
    pytest.importorskip("nbclient")
    number = path.name.partition("_")[0]
    if number != "0":
        request.getfixturevalue("shared_data")
    before = {file: file.read_bytes() for file in FOLDER.iterdir() if file.is_file()}

    done = subprocess.run([sys.executable, FOLDER / "rerun.py", "--quick", number], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert f"{path.name} ran" in done.stdout
    assert {file: file.read_bytes() for file in FOLDER.iterdir() if file.is_file()} == before
