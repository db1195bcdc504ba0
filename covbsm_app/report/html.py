"""The parts of a printable page that needs no script and no other file. Text is escaped here."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

from covbsm_utils.text import RIGHT_TO_LEFT_NAME

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A table with more lines of text than this may run over from one page to the next.
_MOST_LINES_KEPT_TOGETHER = 18
# On a phone, each row of a table with more columns than this becomes a card.
_MOST_COLUMNS_ON_PHONE = 3


def as_text(text: object) -> str:
    """Text for the body of a page. A name in Arabic does not turn the figures beside it round."""
    return RIGHT_TO_LEFT_NAME.sub(r"<bdi>\g<0></bdi>", escape(str(text)))


def page(title: str, parts: Iterable[str]) -> str:
    """A whole HTML file, from the other functions' results."""
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        + "\n".join([f"<h1>{as_text(title)}</h1>", *parts])
        + "\n</body>\n</html>\n"
    )


def section(heading: str, *parts: str) -> str:
    """A heading, which is printed on the same page as the first of its parts."""
    return "\n".join([f"<section>\n<h2>{as_text(heading)}</h2>", *parts, "</section>"])


def chapter(heading: str, number: int, parts: Iterable[str]) -> str:
    """A floor's sections, under a heading that each of them and each printed page repeats.

    Their ids get the `number`, to stay distinct.
    """
    body = re.sub(r'(?<= id=")\w+', rf"\g<0>-{number}", "\n".join(parts))
    body = body.replace("</h2>", f" <small>{as_text(heading)}</small></h2>")
    in_css = "".join(f"\\{ord(letter):06x} " for letter in heading)
    corner = f'@top-right {{ content: "{in_css}"; font: bold 10pt sans-serif; }}'
    return (
        f"<style>@page floor{number} {{ {corner} }}</style>\n"
        f'<div style="page: floor{number}">\n'
        f'<h1 class="chapter">{as_text(heading)}</h1>\n{body}\n</div>'
    )


def paragraph(text: str) -> str:
    return f"<p>{as_text(text)}</p>"


def command(text: str) -> str:
    return f"<p><code>{escape(text)}</code></p>"


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def headline_figures(figures: Mapping[str, str]) -> str:
    """A row of boxes, from each one's caption to its large number."""
    boxes = (
        f"<div><b>{as_text(value)}</b>{as_text(label)}</div>" for label, value in figures.items()
    )
    return f'<div class="figures">{"".join(boxes)}</div>'


def verdict(text: str, is_good: bool, notes: Iterable[str] = (), name: str = "verdict") -> str:
    """The conclusion in bold, with some sentences under it. `name` is its id."""
    body = f"<b>{as_text(text)}</b>{''.join(map(paragraph, notes))}"
    return f'<div id="{name}" class="{"met" if is_good else "missed"}">{body}</div>'


def warning_list(texts: Iterable[str]) -> str:
    """A box with each warning once; nothing if there are none."""
    items = "".join(f"<li>{as_text(text)}</li>" for text in dict.fromkeys(texts))
    return items and f'<div id="warnings"><b>Check these first</b><ul>{items}</ul></div>'


def picture(figure: "Figure", description: str) -> str:
    from covbsm_utils.plots.figures import png_bytes

    return png_picture(png_bytes(figure), description)


def png_picture(png: bytes, description: str) -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def table(
    name: str,
    rows: Iterable[Sequence[object]],
    header: Sequence[str] = (),
    numeric: Iterable[int] = (),
) -> str:
    """A table with the id `name`. The columns numbered in `numeric` are aligned on the right."""
    right, is_wide = set(numeric), len(header) > _MOST_COLUMNS_ON_PHONE

    def cell(column: int, content: object, tag: str) -> str:
        label = f' data-label="{escape(header[column])}"' if is_wide and tag == "td" else ""
        alignment = ' class="n"' * (column in right)
        return f"<{tag}{alignment}{label}>{as_text(content)}</{tag}>"

    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(cell(*each, tag) for each in enumerate(cells))}</tr>\n"

    rows = list(rows)
    body = [row(cells, "td") for cells in rows]
    lines = sum(1 + max(str(cell).count("\n") for cell in cells) for cells in rows)
    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    size = ' class="long"' if lines > _MOST_LINES_KEPT_TOGETHER else ""
    return f'<table id="{name}"{size}>{head}<tbody>\n{"".join(body)}</tbody></table>'
