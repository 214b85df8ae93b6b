import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm

LABEL = "<script>alert(1)</script> & $co$"
MEMBERS = {"sex": ["m", "f"], "age": [81.5, 84], "amount": [12_345, 8000], "guarantee": [5, 0], "shoe <b>size": 9}


class Page(HTMLParser):
    """The elements, and the texts of each kind of element."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.elements[-1][0], []).append(data)


@pytest.mark.slow
def test_the_page_stands_alone_keeps_labels_as_text_and_shows_every_warning(make_forecast, tmp_path):
    forecast = make_forecast(populations=(LABEL,), ages=range(80, 90), draws=40, independent={"sex"})
    with pytest.warns(bm.BayesmortWarning) as caught:
        words = {"title": LABEL, "notes": "<i>Ours</i>", "columns": {"shoe <b>size": None}}
        path = forecast.report(tmp_path / "basis.html", MEMBERS, 0.02, level=0.9, **words)
    page = Page(path)
    assert not {"script", "i", "link", "iframe"} & {tag for tag, _ in page.elements}
    assert all(re.match("#|data:", own[key]) for _, own in page.elements for key in {"src", "href"} & own.keys())
    assert page.texts["h1"] == [LABEL]
    assert LABEL in page.texts["th"]
    figures = [base64.b64decode(own["src"].partition(",")[2]) for tag, own in page.elements if tag == "img"]
    assert len(figures) == 5
    assert not any(b"<script" in figure for figure in figures)
    assert {str(one.message) for one in caught} <= set(page.texts["li"])
    summary = path.read_text(encoding="utf-8").partition("<section")[2].partition("</section>")[0].replace("t(1)", "")
    assert "1 January 2020" in summary and not re.search(r"\w=|\w\(|_", re.sub("<.*?>|^.*?>", " ", summary))
    assert page.texts["a"][:2] == ["Summary", "Values"]
    assert "12345" not in "".join(page.texts["pre"])

    members = {name: column for name, column in MEMBERS.items() if "shoe" not in name}
    with pytest.warns(bm.BayesmortWarning, match="the sexes apart"):
        expected = forecast.capital(members, 0.02, level=0.9, lifetimes=True)
        lower = forecast.portfolio(members, 0.015).mean().item()
    best, _, run_off, stress = (float(text.replace(",", "")) for text in page.texts["b"][:4])
    np.testing.assert_allclose(
        [best, run_off, stress], expected[["best_estimate", "capital", "stress_capital"]], atol=5
    )
    assert f"{round(lower, -1):,.0f}" in page.texts["td"]


@pytest.mark.slow
def test_the_page_says_how_to_make_it_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = bm.datasets.denmark().sel(sex="male", age=slice(75, 89), year=slice(1998, 2012))
    fit = bm.model("lee_carter", "negative_binomial", shocks=[2003]).fit(data, method="laplace", draws=50, chains=2)
    table = fit.life_table(year=2012).qx.mean(["chain", "draw", "year"])
    forecast = fit.forecast(5, seed=3, long_term_rate=0.02).rebase(table, 2012, 90, smooth=True)
    first = forecast.report("basis.html", interest=[0.01, 0.02], age=80).read_text(encoding="utf-8")
    page = Page("basis.html")
    assert "Values" not in page.texts["a"]
    script, spec = page.texts["pre"]
    Path("model.toml").write_text(spec, encoding="utf-8")
    Path("basis.html").unlink()
    exec(script, {"data": data, "table": table})
    assert Page("basis.html").texts == page.texts
    assert "Long-term improvement of 1% a year" in first


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("basis.pdf", {}, "end its name in .html"),
        ("absent/basis.html", {}, "does not exist"),
        ("basis.html", {"percent": 90}, "Give members="),
        ("basis.html", {"population": "Z"}, "Unknown population"),
        ("basis.html", {"members": {"age": 65}}, "amount"),
    ],
)
def test_a_bad_report_is_refused_and_spares_the_old_one(forecast, tmp_path, name, options, message):
    (old := tmp_path / "basis.html").write_text("old")
    with pytest.raises(bm.BayesmortError, match=message):
        forecast.report(tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == [old.read_text()] == ["old"]
