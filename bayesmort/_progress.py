"""Progress of the steps that are usually over at once, and so take no `progressbar` argument."""

import contextvars
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

_PATIENCE_SECONDS = 5.0
_hidden = contextvars.ContextVar("hidden", default=False)


@contextmanager
def hidden(hide: bool) -> Iterator[None]:
    token = _hidden.set(hide)
    try:
        yield
    finally:
        _hidden.reset(token)


def if_slow(title: str, unit: str, items: Sequence[object] | None = None, total: int | None = None) -> tqdm:
    """A bar that appears only once the work has gone on for a while."""
    # Passing disable=False would overrule the user's TQDM_DISABLE.
    options = {"disable": True} if _hidden.get() else {}
    return tqdm(items, desc=title, total=total, unit=unit, leave=False, delay=_PATIENCE_SECONDS, **options)
