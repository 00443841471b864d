"""Builds HTML and SVG. A plain string is always text, so no name from a user's file can become markup."""

from collections.abc import Iterable, Sequence
from html import escape

from underlay.results.certificate import ROUNDING


class Markup(str):
    """A string that is HTML already."""


Child = str | None


def join(*children: Child) -> Markup:
    """Return the children one after the other. None stands for a part that is left out."""
    return Markup("".join(each if isinstance(each, Markup) else escape(each) for each in children if each))


def tag(element: str, *children: Child, **attributes: object) -> Markup:
    """Return an element. "td.wide" has the class `wide`, and `aria_label` is the attribute `aria-label`."""
    name, *classes = element.split(".")
    attributes["class"] = " ".join(classes).strip() or None
    written = "".join(
        f' {key.replace("_", "-")}="{escape(f"{value:.1f}" if isinstance(value, float) else str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(*children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[Child]], kind: str = "figures") -> Markup:
    """Return a table. One of `figures` aligns its columns to the right, and one of `words` to the left."""
    head = tag("thead", tag("tr", *(tag("th", each) for each in header))) if header else None
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag(f"table.{kind}", head, body)


def panel(title: str, *children: Child, wide: bool = False) -> Markup:
    """Return one cell of the page's grid."""
    return tag("div.panel.wide" if wide else "div.panel", tag("h3", title), *children)


def note(text: str) -> Markup:
    return tag("p.note", text)


def percent(share: float) -> str:
    """Return a share of a limit, marked if it is over."""
    return tag("b.bad", f"{share:,.1%} ▲") if share > 1 + ROUNDING else f"{share:.1%}"


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Return a key to a chart. Each entry is a colour's class and its meaning."""
    return tag("ul.legend", *(tag("li", tag(f"i.{colour}"), text) for colour, text in entries))
