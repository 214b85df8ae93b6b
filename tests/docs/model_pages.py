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

Each model is one file in `models_spec/`, and [your own](writing-a-model.md) works the same way.
[Choosing a model](choosing-a-model.md) says where to start.

```python
import bayesmort as bm

print(bm.models()[["title", "likelihood", "methods"]])
print(bm.model("li_lee"))  # its formula, processes and priors
```

In the formulas x is age, t year, c = t - x the birth cohort, p a population and i a series (a population and sex).
x̄ is the mean fitted age and s² the mean of (x - x̄)². m is the central death rate and q the probability of death.
Sums in constraints run over the fitted ages, and over the years and cohorts that have data. A constraint only picks
one of many parameter values that give the same rates, unless the model lists it as a restriction. A factor of unit
length is signed so that its largest element is positive: in a Bayesian fit, that of the starting estimate.

## What a fit adds

The pages below give each model as its paper has it, which is what `textbook=True` fits. Without it a fit adds the
following, shows each in `print(fit)`, and keeps it when it is saved. An option that you name applies either way.

- **Departures.** A Bayesian fit of a classical model [estimates what its terms miss](departures.md), and carries that
  forward, unless you give `departures=False`. In `m6` and `m7` it also keeps a fixed
  [bend in age](departures.md#the-bend-in-age-of-m6-and-m7) out of the cohort effect, unless you give `age_curve=False`.
- **Overdispersion.** National counts vary more than the Poisson and binomial allow, so a Bayesian fit takes a
  negative binomial on the model's own link. Where they do not, the extra variation vanishes. Name a `likelihood` for
  exactly that one.
- **Sexes that move together.** A trend that varies by sex is correlated between the sexes of each population, unless
  it is already correlated across all series. Name `correlate` for exactly what you name.
- **Shocks.** The pandemic, wars and epidemics are [kept out of the trend](shocks.md), unless you give
  `pandemic=False` and `shocks=[]`.
- **Wild cells.** A slipped decimal point would stay in its age's level for good, so such a cell is left out, unless
  you give `wild_cells=False`. Its ratio to the two ages on either side must differ from that in the three years on
  either side, by a factor of 1.6 and by five standard errors. The factor is 3 in an age group, and at the first and
  last age, and years over five apart are not compared.
  So infancy, the accident hump, wars and bad winters stay, and so does a fault that lasts for years.
- **An open age group** is [taken for the many ages that it holds](life-tables.md#an-open-age-group).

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
| `textbook=True`, `likelihood`, `link` | see above |
| `priors={"kappa_drift": {...}}` | [priors](priors.md), by name |
| `processes={"kappa": "arima(1,1,0)"}` | a time factor's [process](writing-a-model.md#processes) |
| `correlate=["factors", "sexes"]` | what innovations are correlated across, or `"series"`; `[]` for nothing |
| `smooth=True` | age factors become splines, for a small population; or a number of splines, or either by name |
| `trend_window=20` | the [years that give the drift](forecasting.md#trend-window) |
| `shocks=[1918]`, `exclude_years=[2020]` | [years that have passed](shocks.md), and years left out |
| `pandemic=2020`, `year_weights={2022: 0.25}` | an [excess that fades](shocks.md), and years that count in part |
| `innovations="student_t"`, `jumps=True` | [heavy tails](shocks.md#future-shocks), and passing jumps |
| `catch_up=0.01`, `reference=data` | the pace towards the [frontier](frontier.md#the-frontier), and whose it is |
| `stalls=False` | no future of `frontier` [stalls](frontier.md#stalls) |
| `covariate="smoking"`, `log_covariate=True` | the [covariate](forecasting.md#covariates) of the GDP models |
| `covariates=["deprivation"]` | what explains the gaps between [small areas](small-areas.md) |
| `clusters=3`, `memberships` | the [clusters](clusters.md) of the fuzzy models |
| `scale_each_series=True` | the Joint-k models' β sums to 1 in every series, as papers print it: a real restriction |
| `common="joint"` | how `li_lee`'s [common trend](inference.md#li-lees-common-trend) is estimated |
| `pivot_age=110` | the age at which the cohort effect of `m8` vanishes |
| `start_age=65` | the age of [Linear-Link's](forecasting.md#linear-link) life expectancy |

An option that a model, its data or its method cannot use is named in a warning. Printing a model shows each term with
its process, constraint and priors; a fit adds its drifts and volatilities, and any ARIMA orders that AIC chose.
"""
GROUPS = {
    False: (
        "One series at a time",
        "Given several series, these fit each by itself, but for [what a fit adds](#what-a-fit-adds).",
    ),
    True: ("Several series together", "Some parameters are shared, so each series' forecast draws on the others."),
}
POLYNOMIALS = ["Σ {0}", "Σ {1}·{0}", "Σ {1}²·{0}"]
TRENDS = ["mean", "linear trend", "quadratic trend"]


def zero_sums(name, degree, over="c"):
    return " = ".join([*(text.format(f"`{name}`", over) for text in POLYNOMIALS[: degree + 1]), "0"])


def age_constraints(spec, term):
    age = term.age
    where = " on average over series" if term.pooled_dims else " in each cluster" if age.mixed else ""
    if age.scale in ("sum", "sum_each"):
        yield f"Σ `{age.name}` = 1{where}"
    elif age.scale == "unit":
        yield f"Σ `{age.name}`² = 1{where}"
    for other in map(spec.term, age.orthogonal_to):
        yield f"`{age.name}` orthogonal to `{other.age.name or other.age.shape}`"


def constraints(spec):
    if spec.linear_link:
        return ["Σ `v` = 1", "`v` ≥ 0"]
    found = []
    for term in spec.terms:
        found += age_constraints(spec, term)
        if term.is_index and (degree := term.time.removed_degree(bayesian=False)) >= 0:
            found.append(zero_sums(term.time.name, degree, "t" if term.is_period else "c"))
    shapes = [term.age.shape for term in spec.periods if term.age.shape and not term.optional]
    if len(shapes) > len(set(shapes)):
        found.append(
            "only the priors separate the common from the specific terms; in a point fit, specific terms with a "
            "common counterpart sum to zero each year over the series that share it"
        )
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
        text = described[time.name] + (", with an intercept" if time.process.has_intercept else "")
        if (orders := time.process.orders(time, bayesian=False)) != time.process.orders(time):
            text += " (in a point fit, ARIMA({},{},{}))".format(*orders)
        grouped.setdefault(text, []).append(f"`{time.name}`")
    return [f"{', '.join(names)}: {text}" for text, names in grouped.items()]


def parameters(spec):
    for term in spec.terms:
        for factor, dim in ((term.age, "age"), (term.time, term.is_index and ("cohort" if term.by_cohort else "year"))):
            if dim and factor.name:
                rank = ["cluster"] if factor.mixed else []
                rank += [f"{factor.name}_spline"] if factor is term.time and term.age.shape == "splines" else []
                yield f"`{factor.name}` ({', '.join([*factor.by, *rank, dim])})"
    if any(term.mixed for term in spec.terms):
        yield "`memberships` (population, sex, cluster)"


def section(spec, methods):
    rows = {
        "Formula": describe_spec(spec)["formula"],
        "Likelihood": spec.likelihood.replace("_", " "),
        "Factors": ", ".join(parameters(spec)),
        "Processes": "; ".join(processes(spec)),
        "Constraints": "; ".join(constraints(spec)) or "none needed",
        "Restriction": "; ".join(restrictions(spec)),
        "Needs": f"{spec.min_series} or more series" if spec.min_series > 1 else "",
        "Methods": methods,
        "Other names": ", ".join(f"`{alias}`" for alias in spec.aliases),
        "Source": spec.source,
    }
    lines = [f"- **{key}:** {value}" for key, value in rows.items() if value]
    return "\n".join([f"### {spec.name}", "", f"{spec.title}. {spec.use}", "", *lines, ""])


def page():
    catalogue, parts = bm.models(), [INTRODUCTION]
    for joint, (heading, about) in GROUPS.items():
        members = catalogue[catalogue.joint == joint]
        index = [f"| [`{name}`](#{name}) | {title} |" for name, title in members.title.items()]
        parts.append("\n".join([f"## {heading}", "", about, "", "| Name | Model |", "|---|---|", *index, ""]))
        parts += [section(bm.model(name)._spec, methods) for name, methods in members.methods.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    print(f"Wrote {PAGE}")
