"""A link's own part of each candidate, made from its slice alone."""

from collections.abc import Sequence

import numpy as np

from underlay import kernel
from underlay.arrays import Indices, Matrix, Reals, adjoint, hermitian
from underlay.problem.exposure import Exposure
from underlay.problem.objectives import searched_objective
from underlay.problem.options import Options
from underlay.problem.receiver import precoder
from underlay.problem.slices import LinkChannels, LinkSlice
from underlay.search.stage import Size

MAX_ENTRIES = 15000  # complex numbers in one message
OVERLOAD = 2  # of a whole limit: the most that one link takes while a tariff is still far too low
WITHOUT_KERNEL = 8  # how many times longer NumPy takes


def word_shape(known: LinkSlice) -> tuple[int, int]:
    """Return the shape of a link's word on one candidate: a row for each stream of the largest station.

    A row holds the stream's beam, (M,), and then its row of a root of the user's price, (N,).
    """
    (rows, antennas), n = known.steps[0].direct.shape, known.user_antennas
    return rows // n * min(antennas, n), antennas + n


def search_size(known: LinkSlice, options: Options) -> Size | None:
    """Return the link's share of a search, or None if it takes part in none."""
    if options.search == "off":
        return None
    (rows, m), n, users = known.steps[0].direct.shape, known.user_antennas, len(known.members)
    neighbour = rows * (n * (m + n) + m * m) + users * (users * n * n * m + 40)
    work = (
        2 * (len(known.disturbs) + 2 * users) * neighbour
        + users * (m**3 + 700)
        + 30 * m * m * len(known.budgets)
    )
    streams, columns = word_shape(known)
    entries = max(streams * columns, 2 + len(known.budgets))
    work *= 1 if kernel.native else WITHOUT_KERNEL
    return Size(users, work, max(MAX_ENTRIES // entries, 1), float(known.weights.sum()))


class Candidates:
    """At first there is one candidate, the link's start. It has U users, and S streams for each.

    budgets: (P,), in watts. Fixed ones bind each candidate, and shared ones only its random beams.
    limits: the primaries' whole limits, in watts, if the budgets are shared. Otherwise it is empty.
    seats: on the board of words: its own, then those of `known.hears`, and then those of `known.disturbs`.
    floors: (U, N, N), what each user hears beside the links, in watts. By default that is the noise.

    Its limits are its paths, and then its power. The head prices the first `shared`. For C candidates:
    beams: Fᴴ, (C, U S, M). valued: the beams that its latest scores were for.
    aims: the best responses that they were last extrapolated from.
    multipliers, loads: (C, limits). bends: (C, paths, 2), the a and b of `water_filling`.
    """

    def __init__(
        self,
        known: LinkSlice,
        channels: LinkChannels,
        budgets: Reals,
        limits: Reals,
        options: Options,
        seats: Sequence[int],
        floors: Matrix | None = None,
    ) -> None:
        size, n, users = channels.direct.shape[1], known.user_antennas, len(known.members)
        self.index, self.antennas, self.seats = known.index, known.antennas, np.array(seats)
        self.objective = searched_objective(options.objective)(known.weights)
        self.direct = channels.direct.reshape(-1, n, size)[:users]
        self.incoming, self.outgoing = channels.incoming, channels.outgoing
        noise = np.tile(known.noise_power * np.eye(n, dtype=complex), (users, 1, 1))
        self.floors = noise if floors is None else floors
        # Words travel in single precision, as multiples of these.
        self.units = known.max_power**0.5, float(known.weights.max() / known.noise_power) ** 0.5

        shapes = known.error_shapes
        if shapes is not None:
            shapes = shapes + np.diag(np.arange(size) >= known.antennas) * shapes[:, :1, :1]
        radii = channels.radii * (not options.non_robust)
        exposure = Exposure(channels.estimates, radii, shapes, known.antenna_power)
        self.paths = paths = exposure.paths
        roots = np.eye(size, dtype=complex) if paths.roots is None else paths.roots
        estimates = paths.estimates @ roots
        self.nominal = adjoint(estimates) @ estimates
        self.shapes = np.broadcast_to(adjoint(roots) @ roots, self.nominal.shape).copy()
        # A limit of zero would have no finite price. One that is lost in rounding stands in for it.
        bounds = np.maximum(exposure.limits(budgets), paths.margins * known.max_power)
        self.bounds = np.append(np.where(paths.margins > 0, bounds, 1), known.max_power)
        self.shared, self.ceilings = len(limits), np.append(OVERLOAD * limits, self.bounds[len(limits) :])

        # A candidate has no more beams than streams, so it keeps the part of the start that is heard.
        starts = precoder(known.starts)
        heard = np.linalg.svd(self.direct @ starts, full_matrices=False)[2] @ adjoint(starts)
        self.beams: Matrix = heard.reshape(1, -1, size)
        self.valued: Matrix = self.beams
        self.aims: Matrix = np.zeros_like(self.beams)
        self.multipliers: Reals = known.weights.sum() / self.bounds[None]
        self.loads: Reals = np.zeros_like(self.multipliers)
        self.bends: Reals = np.column_stack([np.ones(len(paths.radii)), paths.radii**2])[None]

    def select(self, parents: Indices) -> None:
        """Begin a stage, in which each candidate is at first a copy of its parent."""
        self.beams, self.bends = self.beams.take(parents, 0), self.bends.take(parents, 0)
        self.multipliers, self.loads = self.multipliers.take(parents, 0), self.loads.take(parents, 0)
        self.valued, self.aims = self.beams.copy(), self.aims.take(parents, 0)
        if kernel.native:
            self.compiled = kernel.search.Compiled(self)

    def covariances(self, candidate: int) -> Matrix:
        """Return each user's covariance, (U, M, M) in watts, in a candidate as it was last scored."""
        beams = self.valued[candidate].reshape(len(self.direct), -1, self.valued.shape[-1])
        return hermitian(adjoint(beams) @ beams)
