"""A user's own model file works like a shipped one, and a faulty one is refused by name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.modelling.spec.catalogue import find
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.options import with_options
from tests.cases import CATALOGUE, panel, short_fit

LEE_CARTER = """
[terms.level]
age = { name = "alpha", by = ["population", "sex"] }

[terms.trend]
age = { name = "beta", by = ["population", "sex"] }
period = { name = "kappa", by = ["population", "sex"], process = "random_walk" }
"""


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "mine.toml"
        path.write_text(text, encoding=encoding)
        return path

    return write


def test_the_catalogue_has_every_named_model_with_its_description():
    table = bm.models()
    named = """lee_carter renshaw_haberman renshaw_haberman_full apc cbd m6 m7 m8 plat_reduced plat linear_link joint_k
        common_factor li_lee acf1 acf3 acf1_gdp acf3_gdp cae1 cae cae_cohort joint_k_cohort fuzzy_cae fuzzy_joint_k
        logistic_two_sex logistic_two_sex_curved logistic_two_sex_common_curve logistic_multi logistic_multi_curved
        smooth_trend frontier apci areas"""
    assert set(table.index) == set(named.split())
    assert (table[["title", "formula", "use", "source"]].map(len) > 0).all(axis=None)
    assert set(table.index[table["likelihood"] == "binomial"]) == {"cbd", "m6", "m7", "m8"}
    assert bm.model("ilc") == bm.model("lee_carter")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_ones_own_gives_the_shipped_models_terms(written, encoding):
    model = bm.model(written('title = "α and β"' + LEE_CARTER, encoding))
    assert model.name == "mine" and "α and β" in repr(model)
    assert model._spec.terms == bm.model("lee_carter")._spec.terms


def test_a_new_structure_fits_and_its_saved_fit_outlives_the_file(written, tmp_path):
    path = written(
        LEE_CARTER + '[terms.bend]\nage = { shape = "quadratic" }\nperiod = { name = "curve", process = "ar1" }'
    )
    fit = short_fit(bm.model(path), panel(1))
    fit.save(tmp_path / "fit.nc")
    path.unlink()
    assert fit.parameters["curve"].dims == ("chain", "draw", "year")
    np.testing.assert_array_equal(bm.load(tmp_path / "fit.nc").forecast(3).rates, fit.forecast(3).rates)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('likelihod = "poisson"' + LEE_CARTER, "'likelihod'.*Did you mean 'likelihood'"),
        (LEE_CARTER.replace("process", "proces"), r"\[terms.trend\] period.*'proces'"),
        (LEE_CARTER.replace("random_walk", "randomwalk"), "'randomwalk'.*Did you mean 'random_walk'"),
        (LEE_CARTER.replace("random_walk", "arima(3,1,0)"), r"Choose from: .*arima\(2,1,0\)"),
        (LEE_CARTER.replace("random_walk", "1 + 1"), "Unknown process"),
        (LEE_CARTER.replace('"sex"', '"gender"'), "'gender'"),
        (LEE_CARTER.replace('"beta"', '"alpha"'), "'alpha' is used twice"),
        (LEE_CARTER.replace('"beta"', '"year"'), "'year' clashes"),
        (LEE_CARTER.replace('"beta"', '"kappa_sigma"'), "'kappa_sigma' clashes"),
        (LEE_CARTER.replace('"beta"', '"a b"'), "letters, digits and underscores"),
        (LEE_CARTER + '[terms.again]\nage = { name = "alpha2" }', "'level' and 'again' cannot be identified"),
        ('[terms.a]\nperiod = { name = "A" }\n[terms.b]\nperiod = { name = "B" }', "'a' and 'b' cannot be identified"),
        (
            LEE_CARTER + '[terms.c]\ncohort = { name = "gamma", remove = "nothing" }',
            r"\[terms.c\] cannot be identified",
        ),
        ('[terms.level]\nage = { name = "alpha" }', "nothing to forecast"),
        ('likelihood = "binomial"\nlink = "log"' + LEE_CARTER, "only link='logit'"),
        ('title = "nothing else"', "at least one"),
        ("title = 3" + LEE_CARTER, "title must be text"),
        ("[terms", "not valid TOML"),
        pytest.param("#" * 1_000_001, "over 1,000,000 bytes", id="huge"),
    ],
)
def test_a_faulty_file_is_refused_by_name(written, text, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model(written(text))


@pytest.mark.parametrize(
    ("name", "message"), [("lee_cater", "Did you mean 'lee_carter'"), ("absent.toml", "Cannot read"), (3, "name")]
)
def test_an_unknown_model_is_refused(name, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.model(name)


def places(table):
    for key, value in table.items():
        yield table, key
        if isinstance(value, dict):
            yield from places(value)


@given(st.sampled_from(CATALOGUE), st.sampled_from([3, -1.5, True, "text", [], [3], [["sex"]], {}, {"a": 1}]))
def test_a_value_of_the_wrong_kind_anywhere_is_accepted_or_explained(name, value):
    refused = 0
    for position in range(len(list(places(find(name))))):
        document = find(name)
        table, key = list(places(document))[position]
        table[key] = value
        try:
            priors_of(with_options(document, {}))
        except bm.BayesmortError:
            refused += 1
    assert refused
