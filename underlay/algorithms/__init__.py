"""The algorithms that come with Underlay, each written against the public interface alone."""

from dataclasses import replace

from underlay.algorithms.best_response import BestResponse as BestResponse
from underlay.algorithms.loading import ALGORITHMS as ALGORITHMS
from underlay.algorithms.loading import load_algorithm as load_algorithm
from underlay.algorithms.max_sinr import MaxSinr as MaxSinr
from underlay.algorithms.waterfilling import Waterfilling as Waterfilling
from underlay.algorithms.wmmse import Wmmse as Wmmse
from underlay.problem.options import Options


def in_effect(options: Options, has_start: bool) -> Options:
    """Return the options with `auto` read as the algorithm asks. From a given start, `auto` is no search."""
    kind = load_algorithm(options.algorithm)
    options = options.from_start(has_start or not kind.search)
    return replace(options, schedule=kind.schedule) if options.schedule == "auto" else options
