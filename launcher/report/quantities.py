"""Numbers as people write them."""

import math

PREFIXES = dict(zip(range(-18, 7, 3), ("a", "f", "p", "n", "µ", "m", "", "k", "M"), strict=True))


def unit_for(value: float, unit: str) -> tuple[float, str]:
    """Return the size and the name of the multiple of `unit` that suits this value: (1e-9, "nW")."""
    exponent = 3 * math.floor(math.log10(float(f"{value:.3g}")) / 3) if value > 0 else 0
    exponent = min(max(exponent, min(PREFIXES)), max(PREFIXES))
    return 10.0**exponent, PREFIXES[exponent] + unit


def prefixed(value: float, unit: str) -> str:
    """Return "400 nW" for 4e-7 and "W"."""
    size, name = unit_for(value, unit)
    return f"{value / size:.3g} {name}"


def dbm(watts: float) -> str:
    """Return "−34.0 dBm" for 4e-7."""
    return f"{10 * math.log10(watts) + 30:z.1f} dBm".replace("-", "−") if watts > 0 else "0 W"


def power(watts: float) -> str:
    """Return "400 nW (−34.0 dBm)" for 4e-7."""
    return f"{prefixed(watts, 'W')} ({dbm(watts)})" if watts > 0 else "0 W"


def duration(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else prefixed(seconds, "s")


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
