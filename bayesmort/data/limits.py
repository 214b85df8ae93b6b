"""Every limit on input, set well above the whole Human Mortality Database and checked before allocation."""

import math
from collections.abc import Mapping

from bayesmort._errors import BayesmortError

MAX_FILE_BYTES = 1024**3
MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_FILES = 20_000
MAX_CELLS = 50_000_000
FIRST_YEAR, LAST_YEAR = 1500, 2500
MAX_AGE = 150


def check_cells(sizes: Mapping[str, int], where: str = "The data") -> None:
    """Refuse a grid of these sizes if it is too large to build."""
    cells = math.prod(sizes.values())
    if cells > MAX_CELLS:
        shape = " x ".join(f"{size:,} ({name})" for name, size in sizes.items())
        raise BayesmortError(
            f"{where} would make a grid of {shape} = {cells:,} cells; the limit is {MAX_CELLS:,}. "
            "Look for a mistyped label, or read fewer populations at a time."
        )
