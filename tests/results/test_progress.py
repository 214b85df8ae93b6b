import pytest

import bayesmort as bm
from bayesmort import _progress
from tests.cases import denmark, quiet, short_fit


@pytest.mark.parametrize(("patience", "hide", "shown"), [(0, False, True), (0, True, False), (3600, False, False)])
def test_loo_and_intervals_show_progress_only_when_slow(patience, hide, shown, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", patience)
    fit = short_fit(bm.model("lee_carter"), denmark(), method="laplace")
    with quiet(), _progress.hidden(hide):
        fit.loo()
        fit.forecast(2).interval()
    printed = capsys.readouterr().err
    assert ("Log-likelihood" in printed, "Quantiles" in printed) == (shown, shown)


def test_a_fit_names_each_stage(capsys):
    short_fit(bm.model("lee_carter"), denmark(), progressbar=True)
    printed = capsys.readouterr().err
    assert all(stage in printed for stage in ("finding the mode", "sampling", "diagnosing"))
