"""The classical figures of fit."""

import math

import numpy as np

from bayesmort.forecast.estimate import Estimate
from bayesmort.inference.point.design import Design
from bayesmort.inference.point.objectives import trend_cells
from bayesmort.modelling.grid import Grid


class Statistics(dict[str, float]):
    """Deviance, loglik, n_parameters, n_cells, aic and bic, by key. `note` says what they can be compared with."""

    note = ""

    def __repr__(self) -> str:
        return "\n".join(
            [*(f"{key:<14}{value:,.{0 if key.startswith('n_') else 2}f}" for key, value in self.items()), self.note]
        )


def statistics(estimate: Estimate, caveat: str) -> Statistics:
    """At the estimate's mean rates."""
    structure, method = estimate.structure, estimate.record.method
    rates, noise = estimate.mean_rates, estimate.typical_noise
    values = {name: value[0] for name, value in estimate.values.items()}
    grid, spec = Grid.of(estimate.data), structure.spec
    cells = [np.broadcast_to(array, grid.mask.shape)[grid.mask] for array in (grid.deaths, grid.exposure, rates)]
    population, sex, *_ = np.nonzero(grid.mask)
    noise, weights = noise[population, sex, 0, 0], grid.weights.ravel()[population]
    loglik = float(weights @ noise.log_mass(*cells, comparable=False))
    count = Design(structure, trend_cells(structure), estimate.is_bayesian).rank(values)
    count += int((structure.grid.mask & ~trend_cells(structure)).sum()) + estimate.later_parameters
    count += len(structure.grid.series_labels()) * len(spec.family.priors)
    added = set(estimate.record.parameters).intersection(estimate.record.settings.get("edits", {}).get("added", ()))
    count += sum(estimate.posterior[name][0, 0].size for name in added)
    count += sum(term.free_parameters(structure.grid) for term in structure.terms)
    result = Statistics(
        deviance=float(weights @ noise.unit_deviance(*cells)),
        loglik=loglik,
        n_parameters=count,
        n_cells=len(weights),
        aic=2 * count - 2 * loglik,
        bic=count * math.log(len(weights)) - 2 * loglik,
    )
    notes = ["AIC and BIC do not compare a binomial fit with a Poisson or negative binomial one; LOO does."]
    if method != "mle":
        notes.append(f"These are taken at the {method} estimate: use method='mle' for the conventional AIC and BIC.")
    if caveat:
        notes.append(caveat)
    if (grid.weights != 1).any():
        notes.append(
            "The log-likelihood is weighted, because the data are balanced: compare it with balanced fits only."
        )
    result.note = " ".join(notes)
    return result
