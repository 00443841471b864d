"""`underlay inspect`"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from launcher.commands.output import AsJson
from launcher.commands.reading import ChannelFile, Reading, with_reading
from launcher.table import MAX_ROWS, columns
from underlay.importing.loading import LoadResult
from underlay.problem.diagnosis import levels_db, primary_loads, rates_alone
from underlay.results.notices import named
from underlay.results.targets import targets_of

LINK_COLUMNS = {
    "link": "link",
    "station": "station",
    "weight": "weight",
    "tx_antennas": "M",
    "rx_antennas": "N",
    "max_power_w": "max power (W)",
    "noise_power_w": "noise (W)",
    "snr_db": "SNR (dB)",
    "inr_db": "INR (dB)",
    "neighbours": "hears",
    "min_rate": "target (bit/s/Hz)",
    "rate_alone_bits": "rate alone",
}
PRIMARY_COLUMNS = {
    "primary": "primary",
    "antennas": "L",
    "limit_w": "limit (W)",
    "isotropic_w": "worst case at full isotropic power (W)",
    "binds": "limit binds",
}


@with_reading
def command(
    file: ChannelFile,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Show how a channel file is understood, and warn of what looks wrong."""
    found = _findings(reading.understand(file))
    print(json.dumps(found) if as_json else _as_text(file, found))


def _findings(loaded: LoadResult) -> dict[str, Any]:
    snapshot, warnings = loaded.snapshot, list(loaded.warnings)
    targets, alone = targets_of(snapshot), rates_alone(snapshot)
    if beyond := np.flatnonzero(targets > alone).tolist():
        warnings.append(f"The target of {named('link', beyond)} is out of reach, even alone at full power.")
    links = zip(
        range(snapshot.links),
        snapshot.station_id.tolist(),
        snapshot.weights.tolist(),
        snapshot.tx_antennas.tolist(),
        snapshot.rx_antennas.tolist(),
        snapshot.max_power.tolist(),
        snapshot.noise_power.tolist(),
        *(
            [level if math.isfinite(level) else None for level in each.tolist()]
            for each in levels_db(snapshot)
        ),
        (np.bincount(snapshot.pairs[:, 0]) - 1).tolist(),
        targets.tolist(),
        alone.tolist(),
        strict=True,
    )
    primaries = (
        (p, int(snapshot.primary_antennas[p]), each.limit_w, each.isotropic_w, each.binds)
        for p, each in enumerate(primary_loads(snapshot))
    )
    return {
        "format": loaded.format,
        "layout": loaded.layout,
        "sources": loaded.sources,
        "steps": snapshot.steps,
        "links": [dict(zip(LINK_COLUMNS, row, strict=True)) for row in links],
        "primaries": [dict(zip(PRIMARY_COLUMNS, row, strict=True)) for row in primaries],
        "notes": [note for note in loaded.notes if note != loaded.layout],
        "warnings": warnings,
    }


def _as_text(file: Path, found: dict[str, Any]) -> str:
    sizes = f"links: {len(found['links'])}, primaries: {len(found['primaries'])}"
    series = f", steps: {found['steps']} (the last is shown)" if found["steps"] > 1 else ""
    # A column that holds only its default says nothing.
    links = found["links"]
    plain = {
        "station": all(row["station"] == row["link"] for row in links),
        "weight": all(row["weight"] == 1 for row in links),
    } | dict.fromkeys(("min_rate", "rate_alone_bits"), not any(row["min_rate"] for row in links))
    shown = {key: header for key, header in LINK_COLUMNS.items() if not plain.get(key)}
    parts = [
        f"{file}: {found['format']}; {sizes}{series}\n{found['layout']}",
        columns((), list(found["sources"].items()), left={1}),
        _table(shown, links),
        _table(PRIMARY_COLUMNS, found["primaries"]),
        "\n".join(f"{kind}: {text}" for kind in ("note", "warning") for text in found[f"{kind}s"]),
    ]
    return "\n\n".join(filter(None, parts))


def _table(headers: dict[str, str], rows: Sequence[dict[str, Any]]) -> str:
    cells = [[_cell(key, row[key]) for key in headers] for row in rows[:MAX_ROWS]]
    more = f"\n... and {len(rows) - MAX_ROWS} more with --json" if len(rows) > MAX_ROWS else ""
    return columns(list(headers.values()), cells) + more if rows else ""


def _cell(key: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1f}" if key.endswith("_db") else f"{value:.3g}"
    return "none" if value is None else str(value)
