"""Draws charts as inline SVG, so that a page needs neither a plotting library nor a script."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from launcher.report.axes import Axis, linear
from launcher.report.markup import Markup, tag
from underlay.arrays import Indices, Reals

WIDTH, HEIGHT = 440, 219
LEFT, RIGHT, TOP, BOTTOM = 58, 426, 8, 176
MAX_POINTS = 240
DIGIT_WIDTH = 7.7


class Chart:
    """Marks between two axes. Each has a colour, which is a CSS class, and a name shown under the pointer."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y = x, y
        self._marks: list[Markup] = []

    def line(self, xs: ArrayLike, ys: ArrayLike, colour: str, name: str) -> None:
        points = self._points(xs, ys)
        # The repeated end makes a line of one point show as a dot.
        self._mark(f"polyline.line.{colour}", name, points=f"{points} {points.rpartition(' ')[2]}")

    def level(self, y: float, colour: str, name: str) -> None:
        """Draw a dashed line across the chart."""
        self._mark(f"polyline.level.{colour}", name, points=self._points([self._x.low, self._x.high], [y, y]))

    def limit(self) -> None:
        """Draw the limit on a chart that counts in % of it."""
        self.level(100, "bad", "the limit")
        self._marks.append(tag("text.limit", "limit", x=RIGHT, y=float(self._down(100)) - 5))

    def moment(self, x: float, name: str) -> None:
        """Draw a dotted line up the chart, if the chart reaches that far."""
        if self._x.low <= x <= self._x.high:
            self._mark("polyline.moment", name, points=self._points([x, x], [self._y.low, self._y.high]))

    def band(self, xs: Reals, lower: Reals, upper: Reals, colour: str, name: str) -> None:
        """Fill between two staircases of n values, each of which holds between two of the n + 1 `xs`."""
        edges = np.repeat(xs, 2)[1:-1]
        outline = self._points(np.r_[edges, edges[::-1]], np.r_[upper, lower[::-1]].repeat(2))
        self._mark(f"polygon.area.{colour}", name, points=outline)

    def bar(self, x: int, y: float, colour: str, name: str) -> None:
        half = max(0.4, 0.75 * (self._x.high - self._x.low) / (RIGHT - LEFT))  # wide enough to be seen
        self.band(np.array([x - half, x + half]), np.zeros(1), np.array([y]), colour, name)

    def svg(self) -> Markup:
        x, y = self._x, self._y
        frame = []
        for tick, text in y.ticks.items():
            at = float(self._down(tick))
            frame += [
                tag("line.grid", x1=LEFT, x2=RIGHT, y1=at, y2=at),
                tag("text.y", text, x=LEFT - 6, y=at + 4),
            ]
        for tick, text in x.ticks.items():
            at = float(self._across(tick))
            middle = min(at, WIDTH - DIGIT_WIDTH * len(text) / 2)
            frame += [
                tag("line", x1=at, x2=at, y1=BOTTOM, y2=BOTTOM + 4),
                tag("text", text, x=middle, y=BOTTOM + 20),
            ]
        frame += [
            tag("line", x1=LEFT, x2=RIGHT, y1=BOTTOM, y2=BOTTOM),
            tag("text.label", x.label, x=(LEFT + RIGHT) / 2, y=HEIGHT - 5),
            tag("text.label", y.label, x=-(TOP + BOTTOM) / 2, y=12, transform="rotate(-90)"),
        ]
        box, described = f"0 0 {WIDTH} {HEIGHT}", f"{y.label} against {x.label}"
        return tag("svg", *frame, *self._marks, viewBox=box, role="img", aria_label=described)

    def _mark(self, element: str, name: str, points: str) -> None:
        self._marks.append(tag(element, tag("title", name), points=points))

    def _points(self, xs: ArrayLike, ys: ArrayLike) -> str:
        points = np.stack([self._across(xs), self._down(ys)], axis=1).round(1)
        # A point in the middle of a level stretch adds nothing but size.
        level = points[:-1, 1] == points[1:, 1]
        needed = np.ones(len(points), bool)
        needed[1:-1] = ~(level[:-1] & level[1:])
        return " ".join(f"{x:g},{y:g}" for x, y in points[needed].tolist())

    def _across(self, xs: ArrayLike) -> Reals:
        return LEFT + (RIGHT - LEFT) * self._x.place(xs)

    def _down(self, ys: ArrayLike) -> Reals:
        return BOTTOM - (BOTTOM - TOP) * self._y.place(ys)


def bars(label: str, values: Reals, colours: Sequence[str], noun: str = "link", least: float = 0) -> Chart:
    """Return a chart with one bar for each link, station or primary. Its axis reaches `least` or more."""
    links = linear(noun.capitalize(), -0.6, len(values) - 0.4, whole=True)
    chart = Chart(links, linear(label, 0, 1.14 * max(highest(values), least)))
    for k, value in enumerate(values.tolist()):
        if value > 0:
            chart.bar(k, value, colours[k], f"{noun} {k}: {value:.4g}")
    return chart


def highest(values: Reals) -> float:
    """Return the largest finite value. An infinite one is drawn up to the edge of the chart."""
    return float(values.max(initial=0, where=np.isfinite(values)))


def spread(count: int) -> Indices:
    """Return as many of `count` indices as a chart can show, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, MAX_POINTS)).round().astype(np.int64)
