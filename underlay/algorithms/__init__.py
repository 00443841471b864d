"""The algorithms that come with Underlay, each written against the public interface alone."""

from underlay.algorithms.best_response import BestResponse as BestResponse
from underlay.algorithms.loading import ALGORITHMS as ALGORITHMS
from underlay.algorithms.loading import load_algorithm as load_algorithm
from underlay.algorithms.max_sinr import MaxSinr as MaxSinr
from underlay.algorithms.waterfilling import Waterfilling as Waterfilling
from underlay.algorithms.wmmse import Wmmse as Wmmse
