"""Beams for the methods that think in streams, and not in covariances. All arrays have an axis of users."""

import numpy as np

from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.algorithm import LinkView
from underlay.problem.receiver import precoder


def strongest_modes(link: LinkView, streams: int) -> Matrix:
    """Return Q, (U, M, M), with equal power on the strongest modes of each direct channel."""
    modes = np.linalg.svd(link.direct, full_matrices=False)[2][:, :streams]
    covariances: Matrix = adjoint(modes) @ modes * link.max_power / (len(modes) * modes.shape[1])
    return covariances * link.direct.any()


def mmse_streams(link: LinkView, streams: int) -> tuple[Matrix, Matrix, Reals]:
    """Split the covariance into streams that do not disturb each other, and keep those that arrive best.

    Return the beams F, (U, M, S), their MMSE filters, (U, N, S), and their SINRs, (U, S).
    """
    beams = precoder(link.covariance)
    arriving = link.direct @ beams
    filters = np.linalg.solve(link.interference, arriving)
    sinrs, rotation = np.linalg.eigh(adjoint(arriving) @ filters)
    sinrs, rotation = np.maximum(sinrs[:, -streams:], 0), rotation[..., -streams:]
    return beams @ rotation, filters @ rotation / (1 + sinrs[:, None]), sinrs
