"""The deaths in the `pm.Model`: a list of the unmasked cells, with their labels and exposures as `pm.Data`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.backends.arrays import Array
from bayesmort.backends.pytensor_arrays import TENSORS
from bayesmort.modelling.families.observed import CellLikelihood
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# Their labels are text, which `pm.Data` cannot hold, so a cell has their positions.
_BY_POSITION = ("population", "sex")


def cell_data(structure: Structure) -> dict[str, np.ndarray]:
    grid = structure.grid
    population, sex, age, year = np.nonzero(grid.mask)
    labels = {"population": population, "sex": sex, "age": grid.ages[age], "year": grid.years[year]}
    return {f"cell_{dim}": values for dim, values in labels.items()} | {"exposure": grid.exposure[grid.mask]}


def add_deaths(model: pm.Model, structure: Structure, predictor: Array, values: Values) -> None:
    """By the family's own mass: PyMC's discrete distributions would truncate fractional deaths without a word.

    A cell's log probability is the one that LOO takes. Potentials hold what the posterior has beyond that.
    """
    grid, family, link = structure.grid, structure.spec.family, structure.spec.link
    model.add_coord("cell", np.arange(grid.mask.sum()))
    given = {name: pm.Data(name, value, dims="cell") for name, value in cell_data(structure).items()}
    exposure, names = given["exposure"], list(family.priors)
    positions = [given[f"cell_{dim}"] for dim in _BY_POSITION]
    positions += [_position(given["cell_age"], grid.ages), _position(given["cell_year"], grid.years)]

    def by_cell(value: Array, shape: tuple[int, ...]) -> Array:
        strides = np.cumprod([1, *shape[:0:-1]])[::-1] * (np.array(shape) > 1)
        index = sum(position * int(stride) for position, stride in zip(positions, strides, strict=True))
        return pt.broadcast_to(value, shape).ravel()[index]

    def log_density(value: Array, eta: Array, exposure: Array, *own: Array) -> Array:
        named = dict(zip(names, own, strict=True))
        found: pt.TensorVariable = family.log_density(TENSORS, value, exposure, link.natural(TENSORS, eta), named)
        for cells, part in CellLikelihood(grid.observed[grid.mask], family, link, named).of_inexact(TENSORS, eta):
            found = found[cells].set(part)
        return found

    def log_total(eta: Array) -> pt.TensorVariable | float:
        return family.log_total(TENSORS, link.natural(TENSORS, eta))

    def draw(
        eta: np.ndarray, exposure: np.ndarray, *own: np.ndarray, rng: np.random.Generator, size: object
    ) -> np.ndarray:
        return structure.noise(dict(zip(names, own, strict=True))).draw(rng, exposure, structure.rates(eta))

    eta, series = by_cell(predictor, grid.mask.shape), (*grid.mask.shape[:2], 1, 1)
    arguments = [eta, exposure, *(by_cell(values[name], series) for name in names)]
    deaths = pm.CustomDist(
        "deaths",
        *arguments,
        logp=lambda value, eta, *others: log_density(value, eta, *others) - log_total(eta),
        random=draw,
        class_name=family.name.title().replace("_", "") + "Deaths",
        observed=grid.deaths[grid.mask],
        dims="cell",
    )
    if isinstance(total := log_total(eta), pt.TensorVariable):
        pm.Potential("deaths_normalisation", total.sum())
    if (grid.weights != 1).any():
        surplus = by_cell(pt.as_tensor(grid.weights - 1), grid.mask.shape)
        pm.Potential("deaths_weights", pt.sum(surplus * log_density(deaths, *arguments)))


def _position(label: Array, labels: np.ndarray) -> Array:
    """A label that the model lacks gets a position beyond all its cells, which indexing refuses."""
    table = np.full(labels[-1] + 1, 2**31)
    table[labels] = np.arange(len(labels))
    return pt.constant(table)[label]
