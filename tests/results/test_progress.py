import io
import sys

import pytest

import bayesmort as bm
from bayesmort import _progress
from tests.cases import denmark, quiet, short_fit


@pytest.mark.parametrize(("patience", "hide", "shown"), [(0, False, True), (0, True, False), (3600, False, False)])
def test_loo_and_intervals_show_progress_only_when_slow(patience, hide, shown, monkeypatch, terminal):
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", patience)
    fit = short_fit(bm.model("lee_carter"), denmark(), method="laplace")
    with quiet(), _progress.hidden(hide):
        fit.loo()
        fit.forecast(2).interval()
    printed = terminal.readouterr().err
    assert ("Log-likelihood" in printed, "Quantiles" in printed) == (shown, shown)


def test_a_fit_names_each_stage(terminal):
    short_fit(bm.model("lee_carter"), denmark(), progressbar=True)
    printed = terminal.readouterr().err
    assert all(stage in printed for stage in ("finding the mode", "sampling", "diagnosing"))


@pytest.mark.parametrize(("module", "shown"), [("a_log_file", False), ("ipykernel.iostream", True)])
def test_a_notebook_gets_bars_and_a_log_gets_none(module, shown, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"__module__": module})()
    monkeypatch.setattr(sys, "stdout" if shown else "stderr", stream)
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", 0)
    with quiet():
        short_fit(bm.model("cbd"), denmark(), method="laplace", progressbar=True).forecast(2).interval()
        bm.fit_many("cbd", denmark(), method="mle")
    assert [text in stream.getvalue() for text in ("mode", "Quantiles", "1/1")] == [shown] * 3
    assert bool(stream.getvalue()) == shown
