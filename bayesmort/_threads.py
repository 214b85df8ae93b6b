"""Share independent pieces of native work among the cores that a fit may use. Results never depend on their number."""

import contextvars
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

_cores = contextvars.ContextVar("cores", default=1)


@contextmanager
def using(count: int) -> Iterator[None]:
    token = _cores.set(count)
    try:
        yield
    finally:
        _cores.reset(token)


def cores() -> int:
    return _cores.get()


def each[T, R](work: Callable[[T], R], pieces: Iterable[T]) -> list[R]:
    pieces = list(pieces)
    workers = min(cores(), len(pieces))
    if workers < 2:
        return [work(piece) for piece in pieces]
    # NumPy keeps its error settings in the context, which a new thread would lack.
    with using(1):
        contexts = [contextvars.copy_context() for _ in pieces]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda context, piece: context.run(work, piece), contexts, pieces))


def runs(count: int, length: int) -> list[slice]:
    """Consecutive slices that cover `count` items."""
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]
