"""A book's log ratio at any age and in any year, from the draws of its coefficients."""

import numpy as np

from bayesmort.forecast.book.posterior import Draws
from bayesmort.forecast.book.terms import Terms
from bayesmort.modelling.structure.future import stream


class LogRatio:
    """Beyond the experience, each term in time carries on as its AR(1), which runs backwards as it does forwards."""

    def __init__(self, terms: Terms, draws: Draws, seed: int, shocks: bool = True) -> None:
        self._shocks = shocks
        self._terms, self._coefficients, self._seed = terms, draws.coefficients, seed
        self._scales = terms.scales(draws.scores)
        self._latest: tuple[tuple[object, ...], np.ndarray] = ((), np.empty(0))

    def __call__(
        self, group: tuple[int, int], ages: np.ndarray, years: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """(draw, age, year)."""
        shapes, count = self._terms.shapes(ages), self._terms.n_lasting
        lasting = self._coefficients[group][draws, :count] @ shapes[:, :count].T
        moving = shapes[:, count:] @ self._paths(group, years)[draws]
        return lasting[..., None] + moving + self._passing(self._coefficients[group][draws], ages, years)

    def mean(self, group: tuple[int, int], ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(age, year), over the draws."""
        shapes, count = self._terms.shapes(ages), self._terms.n_lasting
        lasting = shapes[:, :count] @ self._coefficients[group][:, :count].mean(axis=0)
        moving = shapes[:, count:] @ self._paths(group, years).mean(axis=0)
        return lasting[:, None] + moving + self._passing(self._coefficients[group].mean(axis=0), ages, years)

    def _passing(self, coefficients: np.ndarray, ages: np.ndarray, years: np.ndarray) -> np.ndarray | float:
        if not (self._shocks and self._terms.shocks.keys() & set(years.tolist())):
            return 0.0
        shapes, struck = self._terms.passing(ages, years)
        own = coefficients[..., self._terms.edges[-1] :].reshape(*coefficients.shape[:-1], shapes.shape[1], -1)
        return shapes @ own @ struck.T

    def _paths(self, group: tuple[int, int], years: np.ndarray) -> np.ndarray:
        """(draw, drift or path, year). The latest are kept, since a group's blocks of draws are asked for in turn."""
        key, paths = self._latest
        if key == (group, years.tobytes()):
            return paths
        terms, coefficients = self._terms, self._coefficients[group]
        pieces = zip(terms.lines(years), terms.edges, terms.edges[1:], strict=False)
        paths = np.stack([coefficients[:, start:stop] @ line.T for line, start, stop in pieces], axis=1)
        for side, distance, ends in (
            ("after", years - terms.last_year, terms.edges[1:] - 1),
            ("before", terms.first_year - years, terms.edges[:-1]),
        ):
            if (beyond := distance > 0).any():
                walked = self._walk(group, coefficients[:, ends], int(distance.max()), side)
                paths[..., beyond] = np.moveaxis(walked[distance[beyond] - 1], 0, -1)
        drifts = coefficients[:, terms.n_lasting : terms.edges[0], None] * terms.drifted(years)
        paths = np.concatenate([drifts, paths], axis=1)
        self._latest = (group, years.tobytes()), paths
        return paths

    def _walk(self, group: tuple[int, int], start: np.ndarray, steps: int, side: str) -> np.ndarray:
        """(step, draw, path). Groups that share a tier share its steps, and more steps begin with fewer."""
        walked, (population, sex) = np.zeros((steps, *start.shape)), group
        spreads = np.moveaxis(self._scales.spread[..., self._terms.path_terms], 1, 0)
        for tier, spread in zip(("book", f"sex {sex}", f"population {population}", group), spreads, strict=True):
            if spread.any():
                walked += spread * stream(self._seed, f"{side} {tier}").standard_normal(walked.shape)
        for step in walked:
            step += self._scales.persistence[:, None] * start
            start = step
        return walked
