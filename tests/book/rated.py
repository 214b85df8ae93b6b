"""Records of schemes whose three rating factors go together, for the tests and the benchmark."""

import numpy as np
import pandas as pd

from bayesmort.data.factors import rating_factors

EDGES = [4000, 12000]
BY = {"postcode": None, "pension": EDGES, "ill_health": None}
TRUTH = {"postcode": [1.25, 1.1, 1, 0.92, 0.8], "pension": [1.15, 1, 0.8], "ill_health": [1, 1.6]}


def people(count, rng):
    """Richer postcodes have larger pensions, and fewer who retired in ill health."""
    wealth = rng.standard_normal(count)
    postcode = np.digitize(wealth + 0.7 * rng.standard_normal(count), [-1, -0.3, 0.3, 1])
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "sex": rng.choice(["female", "male"], count),
            "postcode": np.array(list("ABCDE"))[postcode],
            "pension": np.exp(8.8 + 0.7 * wealth + 0.6 * rng.standard_normal(count)).round(2),
            "ill_health": np.where(rng.random(count) < 0.12 * np.exp(-0.5 * wealth), "yes", "no"),
        }
    )


def multiplier(lives, truth=TRUTH):
    postcode = np.searchsorted(list("ABCDE"), lives["postcode"].to_numpy(str))
    codes = postcode, np.digitize(lives["pension"], EDGES), (lives["ill_health"] == "yes").to_numpy(int)
    return np.prod([np.take(own, code) for own, code in zip(truth.values(), codes, strict=True)], axis=0)


def followed(lives, national, ratio, rng):
    """With their dates, at `ratio` times the rates (sex, age, year). Birthdays are on 1 January."""
    years, ages = national["year"].values, national["age"].values
    rates = national.transpose("sex", "age", "year").sel(sex=["female", "male"]).values
    row = (rng.beta(1.2, 2, len(lives)) * (ages.size - years.size + 1)).astype(int)
    sex, steps = (lives["sex"] == "male").to_numpy(int), np.arange(years.size)
    hazards = rates[sex[:, None], row[:, None] + steps, steps] * np.reshape(ratio, (-1, 1))
    lived = np.clip((rng.standard_exponential((len(lives), 1)) - hazards.cumsum(1) + hazards) / hazards, 0, 1).sum(1)
    start, end = pd.Timestamp(f"{years[0]}-01-01"), pd.Timestamp(f"{years[-1] + 1}-01-01")
    death = start + pd.to_timedelta(np.floor(lived / years.size * (end - start).days), "D")
    birth = (years[0] - ages[row] - 1970).astype("M8[Y]").astype("M8[s]")
    return lives.assign(birth=birth, entry=start, death=death.where(lived < years.size))


def poisson_glm(nation, experience, reference):
    """Each factor's log multipliers and their standard errors, by Newton's method, with a level for each sex."""
    cells = experience.to_frame().dropna()
    rates = np.exp(np.log(nation.rates).mean(("chain", "draw"))).isel(population=0, drop=True).to_series()
    expected = cells["exposure"] * rates.loc[list(zip(cells["sex"], cells["age"], cells["year"], strict=True))].values
    design = pd.get_dummies(cells[["sex", *reference]], prefix_sep="=", dtype=float)
    design = design.drop(columns=[f"{name}={label}" for name, label in reference.items()])
    x, beta = design.to_numpy(), np.zeros(design.shape[1])
    for _ in range(20):
        mean = expected.to_numpy() * np.exp(x @ beta)
        covariance = np.linalg.inv((x.T * mean) @ x)
        beta += covariance @ x.T @ (cells["deaths"].to_numpy() - mean)
    table = pd.DataFrame({"estimate": beta, "error": np.sqrt(covariance.diagonal())}, design.columns)
    labels = {one.name: [f"{one.name}={label}" for label in one.labels] for one in rating_factors(experience)}
    return {name: table.reindex(own, fill_value=0).to_numpy().T for name, own in labels.items()}
