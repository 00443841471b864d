"""The algorithms that come with Underlay, each written against the public interface alone."""

from dataclasses import replace

from underlay.algorithms.best_response import BestResponse
from underlay.errors import InputError
from underlay.link.algorithm import Algorithm
from underlay.problem.options import DEFAULT_ALGORITHM, Options

ALGORITHMS: dict[str, type[Algorithm]] = {DEFAULT_ALGORITHM: BestResponse}


def load_algorithm(given: str | type) -> type[Algorithm]:
    """Return the class that `Options.algorithm` stands for."""
    kind = ALGORITHMS.get(given) if isinstance(given, str) else given
    if not (kind and issubclass(kind, Algorithm)):
        raise InputError(f"algorithm is {given!r}. Use {', '.join(ALGORITHMS)}, or a subclass of Algorithm.")
    return kind


def in_effect(options: Options, has_start: bool) -> Options:
    """Return the options with `auto` read as the algorithm asks. From a given start, `auto` is no search."""
    kind = load_algorithm(options.algorithm)
    search = "off" if options.search == "auto" and (has_start or not kind.search) else options.search
    return replace(
        options, search=search, schedule=kind.schedule if options.schedule == "auto" else options.schedule
    )
