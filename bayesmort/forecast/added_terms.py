"""The terms that a user added to the predictor, from their draws alone: a saved fit has none of their code."""

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.forecast.record import Record
from bayesmort.modelling.structure.edits import AddedTerm, over_cells


class AddedTerms:
    """Each comes as (draw, population, sex, age, year), of length one along what it does not vary by."""

    def __init__(self, record: Record, posterior: xr.Dataset) -> None:
        self._terms = [AddedTerm(**term) for term in record.settings.get("edits", {}).get("terms", ())]
        self._posterior = posterior
        self.fitted = [self._draws(term.variable) for term in self._terms]

    def future(self, horizon: int) -> list[np.ndarray]:
        """It is refused if the fit does not know it."""
        found = []
        for term, fitted in zip(self._terms, self.fitted, strict=True):
            if term.future == "unstated":
                raise BayesmortError(
                    f"The term {term.name!r} varies by year, and the model does not say how it goes on, so this fit "
                    "cannot forecast. Fit again with with_term(..., future=): 'zero' if the effect passes, 'last' if "
                    "it stays as in the last year, or a function that gives it in the future years."
                )
            if term.future == "last":
                found.append(fitted[..., -1:])
            elif term.future == "sampled":
                future = self._posterior.get(name := f"{term.variable}_future")
                if horizon > (years := 0 if future is None else future.sizes.get("future_year", np.inf)):
                    raise BayesmortError(
                        f"The future of the term {term.name!r} was sampled for {years} years, and {horizon} are "
                        f"needed. Fit again with horizon={horizon} or more. Cohort life tables and annuities need all "
                        "the years until their youngest life has died."
                    )
                found.append(self._draws(name)[..., :horizon])
        return found

    def assumptions(self) -> dict[str, str]:
        rules = {"zero": "zero", "last": "as in the last year", "sampled": "sampled", "unstated": "not stated"}
        return {f"future of the added term {term.name}": rules[term.future] for term in self._terms}

    def _draws(self, name: str) -> np.ndarray:
        draws = self._posterior[name]
        flat = np.ascontiguousarray(draws.values).reshape(-1, *draws.shape[2:])
        return over_cells(flat, tuple(map(str, draws.dims[2:])), leading=1)
