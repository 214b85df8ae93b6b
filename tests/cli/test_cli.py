import io
import json
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import commands, inputs, main
from bayesmort.cli.options import settle
from bayesmort.cli.parser import build_parser

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
SMALL = "--age 70-89 --year 1998-2012"
QUICK = "--method laplace --draws 100 --chains 2 --seed 1 --quiet"
COMMAND = [sys.executable, "-m", "bayesmort"]


def small():
    return bm.datasets.denmark().sel(age=slice(70, 89), year=slice(1998, 2012))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    for name in ("lee_carter", "cbd"):
        assert main([*f"fit {name} denmark {SMALL} {QUICK} --out".split(), str(folder / f"{name}.nc")]) == 0
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, check its status, and give what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        result = main(shlex.split(line))
        printed = capsys.readouterr()
        assert result == status, printed.err
        return printed

    return run


@pytest.fixture
def fits(saved, tmp_path):
    for path in saved.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())


def read_by(line):
    return inputs.read_data(settle(build_parser().parse_args(shlex.split(f"fit cbd {line} -o fit.nc"))))


def test_help_imports_nothing_heavy():
    code = "import sys; from bayesmort.cli import main; main(['fit', '--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--open-age" in done.stdout
    assert not {"numpy", "pandas", "xarray", "pymc", "matplotlib"} & set(done.stderr.split())


def test_every_command_in_the_manual_parses():
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8").replace("\\\n", " ")
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^bayesmort (.*)", manual, re.MULTILINE)]
    assert {build_parser().parse_args(line).command for line in lines} == set(commands.__all__)


def test_models_lists_the_catalogue_and_describes_one(run):
    assert set(bm.models().index) <= set(run("models").out.split())
    assert bm.models().loc["cbd", "formula"] in run("models cbd").out


@pytest.mark.slow
def test_fit_gives_what_python_gives(saved):
    expected = bm.model("lee_carter").fit(small(), method="laplace", draws=100, chains=2, seed=1, progressbar=False)
    np.testing.assert_allclose(bm.load(saved / "lee_carter.nc").parameters["kappa"], expected.parameters["kappa"])


def test_model_options_reach_the_model():
    prior = {"dist": "Normal", "mu": 0, "sigma": 1}
    line = """fit lee_carter denmark -o f.nc --likelihood negative_binomial --exclude-years 2000-2001,2005 --shocks 2012
        --trend-window 1990-2010 --prior 'kappa_drift={"dist": "Normal", "mu": 0, "sigma": 1}' --option smooth=true"""
    assert inputs.make_model("lee_carter", settle(build_parser().parse_args(shlex.split(line)))) == bm.model(
        "lee_carter",
        likelihood="negative_binomial",
        exclude_years=[2000, 2001, 2005],
        shocks=[2012],
        trend_window=(1990, 2010),
        priors={"kappa_drift": prior},
        smooth=True,
    )


@pytest.mark.usefixtures("run")
def test_reading_options_reach_the_reader():
    frame = small().to_frame().drop(columns="population").replace({"male": 1, "female": 2})
    frame.rename(columns={"deaths": "Opfer"}).to_csv("both.csv", index=False)
    options = "--columns Opfer=deaths --sexes 1=male,2=female --population 'Korea, Republic of' --open-age 85"
    data = read_by(f"both.csv {options} --sex total --age 80- --year 2000,2001")
    assert (data.open_age, data.deaths["population"].item()) == (85, "Korea, Republic of")
    assert data.deaths.sum() == small().sel(age=slice(80, None), year=[2000, 2001]).deaths.sum()

    males = small().sel(sex="male")
    for count, file in {"deaths": "a.csv", "exposure": "b.csv"}.items():
        getattr(males, count).squeeze(drop=True).to_pandas().to_csv(file)
    data = read_by("deaths=a.csv exposure=b.csv --sex male --clip-cohorts 2")
    np.testing.assert_allclose(data.rates, males.clip_cohorts(2).rates)


@pytest.mark.usefixtures("fits")
@pytest.mark.slow
def test_forecast_writes_what_python_gives(run):
    outputs = "--out rates.csv --life-expectancy e.csv --plot fan.png --export basis.xlsx"
    printed = run(f"forecast cbd.nc --horizon 3 --level 0.9 --seed 2 --age 70 80 {outputs}")
    assert printed.out.count("Wrote") == 4
    future = bm.load("cbd.nc").forecast(3, seed=2)
    pd.testing.assert_frame_equal(pd.read_csv("rates.csv"), future.interval(0.9), check_dtype=False)
    upper = future.life_expectancy(age=80).quantile(0.95, ("chain", "draw"))
    np.testing.assert_allclose(pd.read_csv("e.csv").query("age == 80")["upper"], upper.values.ravel())
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")
    assert {"q_mean", "q_5%", "q_95%", "assumptions"} <= set(pd.read_excel("basis.xlsx", sheet_name=None))
    assert run("forecast cbd.nc --horizon 3 --level 0.9 --seed 2").out == Path("rates.csv").read_text()


def test_output_is_utf_8_whatever_the_locale(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["models", "lee_carter"]) == 0
    assert "κ" in sys.stdout.buffer.getvalue().decode("utf-8")


def test_only_some_rows_are_read(run):
    frame = small().to_frame()
    both = pd.concat([frame.assign(variant="Medium"), frame.assign(variant="High", deaths=2 * frame["deaths"])])
    both.to_csv("variants.csv", index=False)
    run("fit cbd variants.csv --only variant=Medium --no-check-totals --method mle -o fit.nc")
    np.testing.assert_allclose(bm.load("fit.nc").data.deaths, small().deaths)


@pytest.mark.slow
def test_the_defaults_can_be_turned_off(run):
    bm.read(small().to_frame().eval("year = year + 10")).to_frame().to_csv("late.csv", index=False)
    fits = {}
    for flags in ("", "--no-pandemic --no-shocks", "--textbook"):
        run(f"fit cbd late.csv {QUICK} {flags} -o fit.nc")
        fits[flags] = bm.load("fit.nc")
    treated = [bool(json.loads(fit.idata.attrs["spec"]).get("pandemic")) for fit in fits.values()]
    assert treated == [True, False, False]
    assert [fit.likelihood == "negative_binomial" for fit in fits.values()] == [True, True, False]
    assert "not both" in run("fit cbd late.csv --pandemic 2020 --no-pandemic -o fit.nc", 1).err


def test_a_forecast_from_an_unconverged_fit_says_so(run):
    run(f"fit cbd denmark {SMALL} --sex male --draws 20 --tune 50 --chains 2 --seed 1 -o fit.nc")
    assert "effective sample size" in run("forecast fit.nc --horizon 1 --force --strict", 3).err


@pytest.mark.slow
def test_a_scenario_reaches_the_forecast_and_labels_stay_text(run):
    small().to_frame().assign(population="=1+1").to_csv("data.csv", index=False)
    gdp = pd.DataFrame({"population": "=1+1", "year": range(1998, 2016), "gdp": 30 + np.sin(np.arange(18))})
    gdp.to_csv("gdp.csv", index=False)
    run(f"fit acf3_gdp data.csv --covariate gdp=gdp.csv {QUICK} --out fit.nc")
    run("forecast fit.nc --horizon 3 --scenario gdp=gdp.csv --out rates.csv")
    expected = bm.load("fit.nc").forecast(3, covariates={"gdp": gdp}).interval()
    np.testing.assert_allclose(pd.read_csv("rates.csv")["median"], expected["median"])
    assert set(pd.read_csv("rates.csv")["population"]) == {"'=1+1"}


@pytest.mark.usefixtures("fits")
@pytest.mark.slow
def test_compare_ranks_saved_fits(run):
    run("compare lee_carter.nc cbd.nc --leave year --out ranking.csv")
    expected = bm.compare({name: bm.load(f"{name}.nc") for name in ("lee_carter", "cbd")}, leave="year")
    assert pd.read_csv("ranking.csv", index_col="model")["elpd"].to_dict() == pytest.approx(expected["elpd"].to_dict())


@pytest.mark.slow
def test_backtest_writes_scores_and_figures(run):
    run(f"backtest denmark {SMALL} --sex male --models cbd --origins 2009 --horizon 2 --method mle -q --out scores")
    expected = bm.backtest("cbd", small().sel(sex="male"), 2009, 2, method="mle", progressbar=False).summary()
    np.testing.assert_allclose(pd.read_csv("scores/summary.csv")["crps"], expected["crps"])
    assert len(list(Path("scores").glob("*.png"))) == 3


@pytest.mark.slow
def test_backtest_runs_on_a_scheduler(run):
    distributed = pytest.importorskip("distributed")
    line = f"backtest denmark {SMALL} --sex male --models cbd --origins 2008 2009 --horizon 2 --method mle -q"
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        on_cluster = run(f"{line} --scheduler {cluster.scheduler_address}").out
        assert cluster.scheduler.n_tasks == 6
    assert on_cluster == run(line).out


def test_an_absent_scheduler_is_an_error(run, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(inputs, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        printed = run(f"backtest denmark --models cbd --origins 2009 --scheduler {address}", 1)
    assert "Cannot reach a Dask scheduler" in printed.err


@pytest.mark.usefixtures("fits")
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit lee_cater denmark -o f.nc", 1, "Did you mean 'lee_carter'"),
        ("fit cbd nowhere.csv -o f.nc", 1, "nowhere.csv"),
        ("fit cbd denmark", 2, "--out"),
        ("fit cbd denmark --age old -o f.nc", 2, "such as 60-89"),
        ("fit cbd denmark --sex men -o f.nc", 1, "men"),
        ("fit cbd denmark --option smoth=true -o f.nc", 1, "Did you mean 'smooth'"),
        ("fit cbd denmark --prior a={b} -o f.nc", 2, "not valid JSON"),
        ("fit cbd denmark -o missing/f.nc", 1, "does not exist"),
        ("fit cbd denmark -o data.csv", 1, "netCDF"),
        ("fit cbd cbd.nc -o ./cbd.nc", 1, "would overwrite the input"),
        ("fit cbd . -o cbd.nc", 1, "in the input folder"),
        ("forecast missing.nc", 1, "missing.nc"),
        ("forecast cbd.nc --horizon 0", 1, "horizon"),
        ("forecast cbd.nc --level 95", 1, "between 0 and 1"),
        ("forecast cbd.nc -o cbd.nc", 1, "would overwrite the input"),
        ("forecast cbd.nc -o a.xlsx", 1, "--export"),
        ("forecast cbd.nc -o a_assumptions.csv --export a.csv", 1, "Two outputs"),
        ("forecast cbd.nc -o a.csv --life-expectancy e.csv --age 30", 1, "30"),
        ("forecast cbd.nc --kind cohort", 1, "only with --life-expectancy"),
        ("compare cbd.nc cbd.nc", 1, "each given once"),
        ("compare cbd.nc lee_carter.nc -o cbd.nc", 1, "would overwrite the input"),
        ("demo --out .", 1, "not an empty folder"),
        ("demo --out cbd.nc/inside", 1, "cbd.nc"),
    ],
)
def test_an_error_is_one_message_and_touches_no_file(run, line, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (error,) = (text for text in run(line, status).err.splitlines() if not text.startswith("bayesmort: warning: "))
    assert error.startswith("bayesmort: error: ")
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.usefixtures("fits")
def test_an_input_is_known_through_a_link(run):
    Path("link.csv").symlink_to("cbd.nc")
    assert "would overwrite the input" in run("forecast cbd.nc -o link.csv", 1).err


def test_a_warning_is_one_line_once_and_fails_a_strict_run(run, monkeypatch):
    from bayesmort._errors import warn

    monkeypatch.setattr(commands, "models", lambda args: [warn("Doubt.\n- More.") for _ in range(2)])
    assert run("models").err == run("models --strict", 3).err == "bayesmort: warning: Doubt. - More.\n"


def test_advice_in_pythons_terms_names_the_flag(run):
    small().to_frame().replace({"male": 1, "female": 2}).to_csv("coded.csv", index=False)
    assert "--sexes" in run("fit cbd coded.csv -o fit.nc", 1).err


def test_a_fault_of_ours_shows_its_traceback_only_on_request(run, monkeypatch):
    monkeypatch.setattr(commands, "models", lambda args: 1 / 0)
    assert "Unexpected ZeroDivisionError" in run("models", 1).err
    with pytest.raises(ZeroDivisionError):
        run("models --traceback")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_quietly(saved):
    line = [*COMMAND, "forecast", saved / "cbd.nc", "--horizon", "100"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("population,sex,age,year")
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 141


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_leaves_no_traceback_and_no_file(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "demo", "--draws", "20000", "--quiet"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background passes on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        process.stdout.readline()
        time.sleep(5)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert (process.returncode, errors.splitlines()[-1][:22]) == (130, "bayesmort: interrupted")
    assert "Traceback" not in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_demo_writes_to_a_new_folder_and_says_where(run):
    Path("bayesmort-demo").mkdir()
    printed = run("demo --method laplace --draws 100 --quiet")
    folder = Path("bayesmort-demo-2")
    assert str(folder.resolve()) in printed.out
    ranking, intervals = pd.read_csv(folder / "ranking.csv"), pd.read_csv(folder / "intervals.csv")
    assert ranking["elpd"].is_monotonic_decreasing
    assert len(intervals) == 2 * 2 * 40 * 30
    assert ((intervals["lower"] < intervals["median"]) & (intervals["median"] < intervals["upper"])).all()
    assert all((folder / f"fan_{name}.png").stat().st_size > 20_000 for name in ranking["model"])
