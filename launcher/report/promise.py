"""What "protected" means, and what it rests on, for a reader who has only the page."""

import numpy as np

from launcher.report.data import ReportData
from launcher.report.markup import Markup, join, note, panel, table, tag
from underlay.results.certificate import CLAIM
from underlay.results.result import NON_ROBUST_WARNING, Result

ASSUMPTIONS = (
    "Each true channel to a primary lies within the error radius of its estimate, until that expires.",
    "A receiver between two listed primaries is protected only if the radii cover its channels too.",
    "Each link has one radio, which radiates what it is told and stops by itself when its time is up.",
    "Clocks run at rates within 5% of each other, and within 0.1% in a time series.",
    "One head runs at a time, and the agents keep their bundles over a restart.",
    "The agents follow the protocol, and the links' signals are independent.",
    "The air logs are the links' own account, by clocks that agree.",
)


def promise(data: ReportData) -> Markup:
    result = data.result
    if not result.snapshot.primaries:
        return join()
    if result.options.non_robust:
        scope = NON_ROBUST_WARNING
    elif data.certificate is None:
        scope = "This page shows what the links report. Only the run's report checks it against the air logs."
    elif data.certificate.air_events:
        scope = "The verdict at the top is recomputed from the result and from every line of the air logs."
    else:
        scope = "The folder records no time on the air, so the verdict at the top covers only the result."
    return join(
        tag("div.heading", tag("h2", "The promise")),
        tag(
            "section",
            panel("What “protected” means", tag("p", CLAIM), note(scope)),
            panel("What it assumes", tag("ul", *(tag("li", each) for each in ASSUMPTIONS))),
            panel("What was stated for this run", table((), _stated(result))),
            id="promise",
        ),
    )


def _stated(result: Result) -> list[tuple[str, str]]:
    snapshot = result.snapshot
    norms = np.linalg.norm(snapshot.G, axis=(-2, -1))
    rows = [("Error sets", "balls" if snapshot.error_shape is None else "ellipsoids")]
    if snapshot.error_shape is None and norms.any():
        radii = snapshot.epsilon[norms > 0] / norms[norms > 0]
        ends = dict.fromkeys(f"{each:.1%}" for each in (radii.min(), radii.max()))
        rows.append(("Error radius / norm of the estimate", " to ".join(ends)))
    if result.step_interval is None:
        return [*rows, ("An estimate expires", "never")]
    ageing = f"grows by {result.drift:.1%} of the norm a step" if result.drift else "expires"
    return [*rows, ("After its step, an error set", ageing)]
