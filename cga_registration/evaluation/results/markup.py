"""Builds an offline HTML page. Every string is escaped unless it came from `tag`."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence

from cga_registration.io.files import printable

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""The page may run no script and load nothing."""
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; margin: 0 auto;
  max-width: 1040px; padding: 1rem 1.2rem 3rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin-bottom: .2rem }
h2 { font-size: 1.1rem; margin: 2rem 0 .4rem }
h3 { font-size: 1rem; margin: 1.4rem 0 .2rem }
pre { background: #f3f5f7; padding: .5rem .8rem; white-space: pre-wrap; font-size: .8rem }
.verdict { border-left: 6px solid; border-radius: 6px; padding: .6rem 1rem; margin: .7rem 0 }
.verdict h2 { font-size: 1.3rem; margin: 0 }
.verdict ul { color: #1c2128; margin: .2rem 0 0; padding-left: 1.2rem }
.ready { background: #e2f5ea; color: #0b6b3a }
.unready { background: #fde3e3; color: #a31214 }
.better { color: #0b6b3a }
.worse { color: #a31214 }
.same { font-weight: normal }
.table + .table, .table + img { margin-top: 1rem }
p { color: #4a525c; margin: .3rem 0 }
img { width: 100% }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; color: inherit;
  padding: .5rem .8rem }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); gap: .6rem;
  margin: 1rem 0 }
.cards div { background: #f3f5f7; border-radius: 6px; padding: .6rem .8rem; font-size: .85rem }
.cards b { display: block; font-size: 1.4rem }
.cards .bad { background: #fde3e3; color: #a31214 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .87rem; font-variant-numeric: tabular-nums }
#worst th, #outages th { white-space: nowrap }
#bags td, #elements td:nth-child(3), #outages td:nth-child(6) { white-space: nowrap }
th, td { border-bottom: 1px solid #e1e4e8; padding: .25rem 1.1rem .25rem 0; text-align: left;
  vertical-align: top; max-width: 34rem }
"""


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """An element. Write `class_` for the attribute `class`."""
    pairs = "".join(f' {key.rstrip("_")}="{_escaped(text)}"' for key, text in attributes.items())
    inside = "".join(c if isinstance(c, Markup) else _escaped(str(c)) for c in children)
    return Markup(f"<{name}{pairs}>" + ("" if name in ("img", "meta") else f"{inside}</{name}>"))


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A table with the id `name`, which scrolls sideways on a narrow screen."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, id=name), class_="table")


def picture(svg: str, description: str) -> Markup:
    """An embedded SVG image."""
    data = base64.b64encode(svg.encode()).decode()
    return tag("img", src=f"data:image/svg+xml;base64,{data}", alt=description)


def page(title: str, parts: Iterable[Markup]) -> str:
    """A whole document, headed by `title`."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        Markup('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", Markup(STYLE)),
    )
    body = tag("body", tag("h1", title), Markup("\n".join(parts)))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
