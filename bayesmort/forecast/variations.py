"""What capital and the report ask of a projection besides its rates. One that cannot answer leaves the method out.

- `varied(future_seed=, basis_risk=, view=)`: the same posterior draws, with other futures, without a book's own risk,
  or with a `view` laid over each model's forecast. With `shocks=False` no year has a passing excess, and with
  `joined=True` an observed jump-off moves the fitted years too. One that wraps another passes on what is not its own.
- `news()`: whose deaths will be seen next year, if not just those of its own data.
- `recipe()`: the arguments that made it, by step: "fit", "book", "forecast", and each "rebase". Those of "fit" are
  empty where no arguments could make it again, as after an edit in PyMC.
"""

from dataclasses import dataclass
from typing import Any

from bayesmort.data.panel import MortalityData
from bayesmort.forecast.projection import Projection


@dataclass(frozen=True)
class News:
    """Next year's deaths at the projection's rates, among as many lives as the `data` last had."""

    projection: Projection
    data: MortalityData


type Recipe = dict[str, dict[str, Any]]


def varied(projection: Projection, **variation: Any) -> Projection:
    vary = getattr(projection, "varied", None)
    return projection if vary is None else vary(**variation)


def recipe_of(projection: Projection, step: str = "", **arguments: Any) -> Recipe:
    """The projection's recipe, with more arguments for one `step`."""
    recipe: Recipe = getattr(projection, "recipe", dict)()
    return recipe | {step: recipe.get(step, {}) | arguments} if step else recipe


def news_of(projection: Projection) -> list[News]:
    own = getattr(projection, "news", None)
    return [News(projection, projection.data)] if own is None else own()
