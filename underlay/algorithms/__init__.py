"""The algorithms that come with Underlay, each written against the public interface alone."""

from dataclasses import replace

from underlay.algorithms.best_response import BestResponse
from underlay.algorithms.loading import load_algorithm as load_algorithm
from underlay.algorithms.max_sinr import MaxSinr
from underlay.algorithms.waterfilling import Waterfilling
from underlay.algorithms.wmmse import Wmmse
from underlay.link.algorithm import Algorithm
from underlay.problem.options import DEFAULT_ALGORITHM, Options

ALGORITHMS: dict[str, type[Algorithm]] = {
    DEFAULT_ALGORITHM: BestResponse,
    "wmmse": Wmmse,
    "waterfilling": Waterfilling,
    "max-sinr": MaxSinr,
}


def in_effect(options: Options, has_start: bool) -> Options:
    """Return the options with `auto` read as the algorithm asks. From a given start, `auto` is no search."""
    kind = load_algorithm(options.algorithm)
    search = "off" if options.search == "auto" and (has_start or not kind.search) else options.search
    return replace(
        options, search=search, schedule=kind.schedule if options.schedule == "auto" else options.schedule
    )
