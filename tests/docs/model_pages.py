"""Write docs/models.md from the files in models_spec/.

python tests/docs/model_pages.py
"""

import json
from pathlib import Path

import bayesmort as bm
from bayesmort._forms import form_of
from bayesmort.modelling.spec.parsing import parse
from bayesmort.report.display import describe_spec

PAGE = Path(__file__).parents[2] / "docs" / "models.md"
INTRODUCTION = """\
<!-- Written by tests/docs/model_pages.py from models_spec/. Edit those, and run it again. -->
# Models

This page gives each model as its paper has it, which is what `textbook=True` fits; by default [a fit adds
more](defaults.md). [Comparing models](comparison.md) says where to start. Each is one file in `models_spec/`, and
[your own](writing-a-model.md) works the same way.

```python
import bayesmort as bm

print(bm.models()[["title", "likelihood", "methods"]])
print(bm.model("li_lee"))  # its terms, constraints and priors
```

## Likelihoods

Every model takes every likelihood. D is deaths, E central exposure and η the formula.

| `likelihood` | `link` | Deaths |
|---|---|---|
| `poisson` | `log`, `logit` or `logit_q` | D ~ Poisson(E m), with η = log m, logit m or logit q |
| `negative_binomial` | the same | mean μ = E m, variance μ + μ² / `dispersion`; one dispersion a series |
| `binomial` | `logit` | D ~ Binomial(E + D/2, q), with η = logit q and m = q / (1 - q/2) |

A binomial model that is given a count likelihood takes the log link, unless you give `link=`. `rates` are always m.

## Options

| Option of `bm.model` | Changes |
|---|---|
| `likelihood`, `link` | see above |
| `textbook=True`, `departures=False`, `age_curve=False`, `wild_cells=False` | [what a fit adds](defaults.md) |
| `priors={"kappa_drift": {...}}` | [priors](priors.md), by name |
| `processes={"kappa": "arima(1,1,0)"}` | a time factor's [process](writing-a-model.md#processes) |
| `correlate=["factors", "sexes"]` | what innovations are correlated across, or `"series"`; `[]` for nothing |
| `smooth=True` | age factors become splines, for a small population; or a number of splines, or either by name |
| `trend_window=20` | the [years that give the drift](forecasting.md#jump-off-and-trend-window) |
| `shocks=[1918]`, `exclude_years=[2020]` | [shock years](forecasting.md#pandemics-and-wars), and years left out |
| `pandemic=2020`, `year_weights={2022: 0.25}` | an excess that fades, and years that count in part |
| `innovations="student_t"`, `jumps=True` | [heavy tails](defaults.md#future-shocks), and passing jumps |
| `catch_up=0.01`, `reference=data` | the pace towards the [frontier](frontier.md#the-frontier), and whose it is |
| `stalls=False` | no future of `frontier` [stalls](frontier.md#stalls) |
| `covariate="smoking"`, `log_covariate=True` | the [covariate](forecasting.md#covariates) of the GDP models |
| `covariates=["deprivation"]` | what explains the gaps between [small areas](small-areas.md) |
| `clusters=3`, `memberships` | the [clusters](clusters.md) of the fuzzy models |
| `scale_each_series=True` | the Joint-k models' β sums to 1 in every series, as papers print it: a real restriction |
| `common="joint"` | how `li_lee`'s [common trend](inference.md#li-lees-common-trend) is estimated |
| `pivot_age=110` | the age at which the cohort effect of `m8` vanishes |
| `start_age=65` | the age of [Linear-Link's](forecasting.md#linear-link) life expectancy |

An option that a model, its data or its method cannot use is named in a warning.

## What the models share

In the formulas x is age, t year, c = t - x the birth cohort, p a population and i a series (a population and sex). x̄
is the mean fitted age and s² the mean of (x - x̄)². m is the central death rate and q the probability of death.
`fit.parameters` spells the symbols out: α is `alpha`, κ¹ is `kappa1`, and so on. The weights u are `memberships`, and
the loading γ of GDP g is `gdp_loading`.

Unless its entry says otherwise, a model has Poisson deaths and the methods `nuts`, `laplace` and `mle`. Its period
factors are independent random walks with drift, and each sums to zero over the years if there is a level α. Its first
estimated age pattern sums to 1 over the ages, and a second has unit length, with its largest element positive.

A constraint only picks one of many parameter values that give the same rates, but a restriction changes them. In a
model whose common and specific terms have the same age shapes, only the priors separate the two; a point fit makes
the specific terms sum to zero each year over the series that share a common one.
"""
GROUPS = {
    False: (
        "One series at a time",
        "Given several series, these fit each by itself, but for [what a fit adds](defaults.md).",
    ),
    True: ("Several series together", "Some parameters are shared, so each series' forecast draws on the others."),
}
POLYNOMIALS = ["Σ {0}", "Σ {1}·{0}", "Σ {1}²·{0}"]
TRENDS = ["mean", "linear trend", "quadratic trend"]


def zero_sums(name, degree, over="c"):
    return " = ".join([*(text.format(f"`{name}`", over) for text in POLYNOMIALS[: degree + 1]), "0"])


def age_constraints(spec, term):
    age = term.age
    if term.pooled_dims or age.mixed:
        where = "in each cluster" if age.mixed else "on average over series"
        yield f"Σ `{age.name}`{'²' * (age.scale == 'unit')} = 1 {where}"
    elif age.name and term.by_cohort:
        yield f"Σ `{age.name}` = 1"
    for other in map(spec.term, age.orthogonal_to):
        yield f"`{age.name}` orthogonal to `{other.age.name or other.age.shape}`"


def constraints(spec):
    """Those beyond what the models share."""
    if spec.linear_link:
        return ["Σ `v` = 1", "`v` ≥ 0"]
    found = []
    for term in spec.terms:
        found += age_constraints(spec, term)
        if term.is_index and (degree := term.time.removed_degree(bayesian=False)) >= (1 if term.is_period else 0):
            found.append(zero_sums(term.time.name, degree, "t" if term.is_period else "c"))
    for term in spec.periods if any(term.is_regressor for term in spec.terms) else []:
        if "population" in term.time.by:
            found.append(f"in a point fit, `{term.time.name}` is orthogonal to the covariate")
    if any(term.mixed for term in spec.terms):
        found.append("the clusters are [held](clusters.md#what-a-membership-means) at a two-stage estimate")
    return found


def restrictions(spec):
    """What the file constrains beyond the constraints that would be derived for it."""
    if spec.linear_link:
        yield "`v` is smooth and raised to be non-negative, and `k` makes each year's life expectancy exact"
    document = json.loads(spec.document)
    for table in document["terms"].values():
        for key in ("remove", "bayesian_remove"):
            table.get("cohort", {}).pop(key, None)
    for term in spec.cohorts:
        needed = parse(document).term(term.name).time.removed_degree(bayesian=False)
        point, bayesian = (term.time.removed_degree(bayesian) for bayesian in (False, True))
        if bayesian > needed:
            who = "every method removes" if point == bayesian else "`nuts` and `laplace` also remove"
            yield (
                f"{who} the {TRENDS[bayesian]} of `{term.time.name}` ({zero_sums(term.time.name, bayesian)}), along "
                "which the likelihood is nearly flat but not quite"
            )
    if spec.common_term:
        yield "`nuts` and `laplace` [hold the common term](inference.md#li-lees-common-trend) by default"
    for term in spec.terms:
        if term.age.mixed:
            yield f"every cluster's `{term.age.name}` sums to 1, where one such sum would fix the scale"


def processes(spec):
    described, grouped = {term.time.name: term.process.describe(term.time) for term in spec.terms if term.process}, {}
    described |= form_of(spec).captions()
    for time in (term.time for term in spec.terms if term.time and term.time.process):
        text = described[time.name] + (", with an intercept" if time.process.intercept else "")
        if (orders := time.process.orders(time, bayesian=False)) != time.process.orders(time):
            text += " (in a point fit, ARIMA({},{},{}))".format(*orders)
        grouped.setdefault(text, []).append(f"`{time.name}`")
    return [f"{', '.join(names)}: {text}" for text, names in grouped.items() if text != "random walk with drift"]


def section(spec, methods):
    rows = {
        "Likelihood": "" if spec.likelihood == "poisson" else spec.likelihood.replace("_", " "),
        "Processes": "; ".join(processes(spec)),
        "Constraints": "; ".join(constraints(spec)),
        "Restriction": "; ".join(restrictions(spec)),
        "Needs": f"{spec.min_series} or more series" if spec.min_series > 1 else "",
        "Methods": "" if methods == "nuts, laplace, mle" else methods,
        "Other names": ", ".join(f"`{alias}`" for alias in spec.aliases),
        "Source": spec.source,
    }
    formula = describe_spec(spec)["formula"]
    lines = [f"- **{key}:** {value}" for key, value in rows.items() if value]
    return "\n".join([f"### {spec.name}", "", f"{spec.title}. {spec.use}", "", formula, "", *lines, ""])


def page():
    catalogue, parts = bm.models(), [INTRODUCTION]
    for joint, (heading, about) in GROUPS.items():
        members = catalogue[catalogue.joint == joint]
        index = ", ".join(f"[`{name}`](#{name})" for name in members.index)
        parts.append(f"## {heading}\n\n{about}\n\n{index}\n")
        parts += [section(bm.model(name)._spec, methods) for name, methods in members.methods.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    print(f"Wrote {PAGE}")
