"""Progress bars, for terminals and notebooks: in a log file, one that is redrawn would bury the messages."""

import contextvars
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_PATIENCE_SECONDS = 5.0
_NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel")
_hidden = contextvars.ContextVar("hidden", default=False)


@contextmanager
def hidden(hide: bool) -> Iterator[None]:
    token = _hidden.set(hide)
    try:
        yield
    finally:
        _hidden.reset(token)


def bar(title: str, unit: str, wanted: bool, **options: Any) -> tqdm:
    in_notebook = type(sys.stdout).__module__.startswith(_NOTEBOOKS)
    watched = in_notebook or getattr(sys.stderr, "isatty", bool)()
    # A notebook paints standard error red, like a warning, and keeps the paint when the bar is gone.
    options["file"] = sys.stdout if in_notebook else sys.stderr
    # Passing disable=False would overrule the user's TQDM_DISABLE.
    return tqdm(desc=title, unit=unit, **options, **({} if wanted and watched else {"disable": True}))


def if_slow(title: str, unit: str, items: Sequence[object] | None = None, total: int | None = None) -> tqdm:
    """For a step that is usually over at once, and so takes no `progressbar`: it appears only after a while."""
    return bar(title, unit, not _hidden.get(), iterable=items, total=total, leave=False, delay=_PATIENCE_SECONDS)
