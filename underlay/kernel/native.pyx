# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, binding=True
"""One module from several files, so that the C compiler can inline the small matrix operations."""

import numpy

from underlay.kernel import constants

cimport numpy as cnp
from libc.math cimport INFINITY, exp, fabs, isfinite, log, log1p, pow, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

cnp.import_array()

include "matrices.pxi"
include "factors.pxi"
include "arrays.pxi"
include "objective.pxi"
include "prices.pxi"
include "receiver.pxi"
include "medium.pxi"
include "budgets.pxi"
include "exposure.pxi"
include "system.pxi"
include "cones.pxi"
include "program.pxi"
include "terms.pxi"
include "limits.pxi"
include "newton.pxi"
include "coordinates.pxi"
include "update.pxi"
include "station.pxi"
