"""Every limit on input, set well above the whole Human Mortality Database and checked before allocation."""

import math
from collections.abc import Mapping

from bayesmort._errors import BayesmortError

MEGABYTE = 1024**2
MAX_FILE_BYTES = 512 * MEGABYTE
MAX_ARCHIVE_BYTES = 2048 * MEGABYTE
MAX_TOTAL_BYTES = 2048 * MEGABYTE
MAX_MARKUP_BYTES = 16 * MEGABYTE
MAX_R_OBJECTS = 1_000_000
MAX_FILES = 20_000
MAX_COLUMNS = 5_000
MAX_FIELDS = 100_000_000
MAX_VALUES = 60_000_000
MAX_CELLS = 20_000_000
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


def check_count(count: float, limit: int, things: str, where: str = "The source") -> None:
    """Refuse what holds more than `limit` of these things, such as files or values."""
    if count > limit:
        raise BayesmortError(f"{where} has more than the limit of {limit:,} {things}. Split it, or keep only a part.")


def check_bytes(size: int, limit: int, where: str) -> None:
    check_count(size / MEGABYTE, limit // MEGABYTE, "MB", where)


def check_table(rows: int, columns: int, where: str) -> None:
    check_count(columns, MAX_COLUMNS, "columns", where)
    check_count(rows * columns, MAX_FIELDS, "fields", where)
