# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, binding=True
"""The search's rounds: the twin of underlay/search/rounds.py and water_filling.py, which give the method."""

import numpy

from underlay.kernel import constants

cimport numpy as cnp
from libc.math cimport INFINITY, exp, fabs, isfinite, log, pow, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

cnp.import_array()

include "matrices.pxi"
include "factors.pxi"
include "arrays.pxi"
include "objective.pxi"
include "exposure.pxi"
include "search_update.pxi"
include "search_moves.pxi"
include "search_round.pxi"
