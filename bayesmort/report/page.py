"""One self-contained page of HTML. Every text that goes in is escaped here, and the page may load and run nothing."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, NewType

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Html = NewType("Html", str)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ROWS_KEPT_TOGETHER = 16


def page(title: str, subtitle: str, sections: Mapping[str, Sequence[Html]]) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    shown = list(enumerate(((name, parts) for name, parts in sections.items() if parts), 1))
    links = "".join(f'<a href="#section-{number}">{escape(name)}</a>' for number, (name, _) in shown)
    body = "\n".join(
        f'<section id="section-{number}"><h2>{number}. {escape(name)}</h2>\n{"\n".join(parts)}</section>'
        for number, (name, parts) in shown
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>\n{style}</style></head>\n"
        f"<body><header>{_tag('h1', title)}{_tag('p', subtitle)}<nav>{links}</nav></header>\n{body}\n</body></html>\n"
    )


def caveats(title: str, lines: Iterable[str]) -> Html:
    items = "".join(_tag("li", line) for line in lines)
    return Html(f'<div class="caveats"><p>{_tag("b", title)}</p><ul>{items}</ul></div>')


def key_figures(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Each a name, a number and a remark."""
    boxes = (f"<div>{_tag('span', name)}{_tag('b', value)}{_tag('span', more)}</div>" for name, value, more in figures)
    return Html(f'<div class="figures">{"".join(boxes)}</div>')


def facts(rows: Mapping[str, str]) -> Html:
    body = "".join(f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in rows.items())
    return Html(f'<table class="facts"><tbody>{body}</tbody></table>')


def table(cells: pd.DataFrame, numbers: bool = True) -> Html:
    """Cells that are already formatted, beside the labels in the index."""
    labels, style = [str(name or "") for name in cells.index.names], "number" * numbers
    head = [*(_tag("th", name) for name in labels), *(_tag("th", name, style) for name in cells.columns)]
    rows = [
        [*(_tag("th", cell) for cell in row[: len(labels)]), *(_tag("td", x, style) for x in row[len(labels) :])]
        for row in cells.reset_index(allow_duplicates=True).to_numpy(object)
    ]
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    classes = "scroll short" if len(rows) <= _ROWS_KEPT_TOGETHER else "scroll"
    return Html(
        f'<div class="{classes}"><table><thead><tr>{"".join(head)}</tr></thead><tbody>{body}</tbody></table></div>'
    )


def figure(drawn: "Figure") -> Html:
    """As a vector image, which prints sharply."""
    image = io.BytesIO()
    drawn.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    source = base64.b64encode(image.getvalue()).decode()
    return Html(f'<img alt="{escape(drawn.get_suptitle())}" src="data:image/svg+xml;base64,{source}">')


def _tag(name: str, text: object, style: str = "") -> Html:
    return Html(f"<{name}{f' class="{style}"' * bool(style)}>{escape(str(text))}</{name}>")


heading, paragraph, code = partial(_tag, "h3"), partial(_tag, "p"), partial(_tag, "pre")
note = partial(_tag, "p", style="note")
