"""Opening a saved book, which holds its national fit too."""

import os

from bayesmort._errors import BayesmortError, warn
from bayesmort.api.book import Book
from bayesmort.api.fit import fit_in_file
from bayesmort.api.result import projection_of
from bayesmort.forecast.book import stored
from bayesmort.io import saved


def load_book(path: str | os.PathLike[str]) -> Book:
    """Open a book that `Book.save` wrote. It forecasts like the original, and loading runs no code."""
    tree = saved.read(path)
    if "book" not in tree.children:
        raise BayesmortError(f"{path} holds a fit and no book. Open it with bm.load.")
    fit = fit_in_file(tree, path)
    try:
        book = Book(fit, stored.from_groups(tree, projection_of(fit)))
    except (KeyError, TypeError, ValueError) as error:
        raise BayesmortError(f"{path} cannot be opened as a book: {error}") from error
    for problem in book.diagnostics().problems:
        warn(f"The book in {path}: {problem}")
    return book
