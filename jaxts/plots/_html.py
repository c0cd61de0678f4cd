"""The parts of an HTML page that needs no other file and runs no script. All text is escaped."""

import base64
from html import escape

import pandas as pd

import jaxts

_MAX_ROWS = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; }
.scroll { overflow-x: auto; margin: 0.8rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; text-align: right; white-space: nowrap; vertical-align: top; }
tbody th, .words td, .words thead th { text-align: left; }
.words td { white-space: normal; }
thead { border-bottom: 1px solid #999; }
tbody tr:nth-child(even) { background: #f5f6f8; }
.verdict { padding: 0.1rem 1rem; border-left: 5px solid #2b7a3d; background: #eef7f0; }
.verdict.warning { border-color: #c8372d; background: #fcefed; }
summary { cursor: pointer; color: #1f5fa8; }
footer { color: #666; margin-top: 2.5rem; font-size: 0.85rem; }
"""


def page(title: str, subtitle: str, sections: dict[str, list[str]], footnote: str) -> str:
    """The whole page, with a heading for each section that has any parts."""
    body = "\n".join(f"<h2>{k}</h2>\n" + "\n".join(parts) for k, parts in sections.items() if parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n{text(subtitle)}\n{body}\n"
        f"<footer>jaxts {jaxts.__version__}{escape(footnote)}</footer>\n</body>\n</html>\n"
    )


def verdict(headline: str, rest: str, warnings: list[str]) -> str:
    """A box, which is red if there are warnings."""
    kind, lines = "verdict warning" if warnings else "verdict", "".join(map(text, warnings))
    return f'<div class="{kind}"><p><b>{escape(headline)}</b> {escape(rest)}</p>{lines}</div>'


def bullets(items: list[str]) -> str:
    """A list."""
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def text(words: str) -> str:
    """A paragraph."""
    return f"<p>{escape(words)}</p>"


def table(rows: pd.DataFrame, kind: str = "numbers") -> str:
    """A table, which scrolls sideways if it is wide."""
    with pd.option_context("display.max_colwidth", None):
        cells = rows.to_html(
            border=0, classes=kind, max_rows=_MAX_ROWS, index_names=False, escape=True
        )
    return f'<div class="scroll">{cells}</div>'


def details(label: str, content: str) -> str:
    """Content that opens when its label is clicked."""
    return f"<details><summary>{escape(label)}</summary>{content}</details>"


def image(png: bytes, description: str) -> str:
    """A PNG image, held in the page itself."""
    data = base64.b64encode(png).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
