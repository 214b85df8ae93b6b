"""Sections of rows, as text for a terminal and as HTML for a notebook."""

import html
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_CELL = 'style="text-align:left;vertical-align:top;padding:0.15em 1.2em 0.15em 0.3em"'
_ALARM = "border-left:4px solid #d62728;padding-left:0.6em"
_OF_THE_MODEL = ("Terms", "Priors")


class TextTable(NamedTuple):
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


type Section = tuple[str, Mapping[str, str] | TextTable]


def as_text(title: str, sections: list[Section]) -> str:
    lines = [title]
    for heading, content in sections:
        header, rows = _table(content)
        rows = [header, *rows] if header else rows
        widths = [max(map(_width, cells)) for cells in zip(*rows, strict=True)]
        lines += [f"{heading}:"] if heading and rows else []
        for row in rows:
            padded = (cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
            lines.append(f"  {'  '.join(padded)}".rstrip())
    return "\n".join(lines)


def as_html(title: str, sections: list[Section], verdict: str = "", ok: bool = True) -> str:
    """A page is read from the top, so a result leads with its verdict, and folds away what its model had said."""

    def line(cells: Sequence[str], tag: str) -> str:
        texts = (html.escape(cell).replace("$", "<span>$</span>") for cell in cells)
        return f"<tr>{''.join(f'<{tag} {_CELL}>{text}</{tag}>' for text in texts)}</tr>"

    parts, folded = [], []
    if verdict:
        parts.append(f'<div style="margin-top:0.3em;{_ALARM * (not ok)}">{verdict}</div>')
    for heading, content in sections:
        header, rows = _table(content)
        if not rows:
            continue
        name, head = f"<b>{html.escape(heading)}</b>", f"<thead>{line(header, 'th')}</thead>" * bool(header)
        table = f'<table style="margin:0.3em 0">{head}{"".join(line(row, "td") for row in rows)}</table>'
        if verdict and heading in _OF_THE_MODEL:
            folded.append(f'<details style="margin-top:0.5em"><summary>{name}</summary>{table}</details>')
        else:
            parts.append(f'<div style="margin-top:0.8em">{name}</div>' * bool(heading) + table)
    # The classes and spans keep MathJax from reading a label's $ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b>{"".join(parts + folded)}</div>'


def _table(content: Mapping[str, str] | TextTable) -> TextTable:
    """Without the columns that are empty throughout."""
    header, rows = content if isinstance(content, TextTable) else ((), list(content.items()))
    kept = [column for column, cells in enumerate(zip(*rows, strict=True)) if any(cells)]
    return TextTable(header and tuple(header[at] for at in kept), [tuple(row[at] for at in kept) for row in rows])


def _width(text: str) -> int:
    """In a terminal's columns: none for the bar of x̄, and two for a Chinese character."""
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) == "W") for letter in text
    )
