# One link's part of one candidate, and its update.

cdef struct Link:
    # What a link knows. Its limits are its paths, and then its power. The head prices the first `shared`.
    Objective objective
    int64_t index
    int users, streams, antennas, hears, reaches, shared, limits
    Mat direct  # of its first user, (N, M). The others follow
    Mat incoming, outgoing  # (rows, M) for each neighbour, with the rows of the largest station
    Mat floors  # (N, N) for each user
    Paths paths
    Mat nominal, shapes  # Ĝᴴ Ĝ and the error set's C, for each path
    double* bounds
    double* ceilings
    int64_t* seats  # on the board: its own, then of those that it hears, then of those that it reaches
    Mat beams, valued, aims  # of the first candidate, like the next three
    double* multipliers
    double* loads
    double* bends


cdef struct State:
    Mat beams  # Fᴴ: `streams` rows for each user
    Mat aims  # the best response that they were last extrapolated from
    double* multipliers
    double* loads
    double* bends  # for each path, (a, b) with N = a Ĝᴴ Ĝ + b C
    # The rest lasts for one round.
    double* weights
    Mat outside  # for each user: R without the link's own users
    Mat noises, roots  # for each user: the factors of R, and a root of Π, (S, N)
    double value


cdef double MAX_BEND = constants.MAX_BEND, SETTLED = constants.SETTLED
cdef double MOMENTUM = constants.MOMENTUM, SAME_BEAM = constants.SAME_BEAM, SAME_COURSE = constants.SAME_COURSE


cdef inline State state_of(Link* link, Py_ssize_t candidate, Arena* arena) noexcept nogil:
    cdef int n = link.direct.rows
    return State(
        layer(link.beams, candidate),
        layer(link.aims, candidate),
        link.multipliers + candidate * link.limits,
        link.loads + candidate * link.limits,
        link.bends + candidate * 2 * link.paths.count,
        new_reals(arena, link.users),
        Mat(new_matrix(arena, link.users * n, n).at, n, n),
        Mat(new_matrix(arena, link.users * n, n).at, n, n),
        Mat(new_matrix(arena, link.users * link.streams, n).at, link.streams, n),
        0,
    )


cdef inline Mat beams_of(Link* link, State* state, int user) noexcept nogil:
    return layer(Mat(state.beams.at, link.streams, state.beams.columns), user)


cdef inline Mat rows_of(Link* link, Mat stacked, int user) noexcept nogil:
    return layer(Mat(stacked.at, link.direct.rows, stacked.columns), user)


cdef inline void transpose(Mat out, Mat a) noexcept nogil:
    """out = aᴴ"""
    cdef int i, j
    for i in range(a.rows):
        for j in range(a.columns):
            out.at[j * a.rows + i] = a.at[i * a.columns + j].conjugate()


cdef inline void hear(Mat noise, Mat channel, Mat beams, Arena arena) noexcept nogil:
    """noise += H F Fᴴ Hᴴ"""
    cdef Mat arriving = new_matrix(&arena, channel.rows, beams.rows), heard = new_matrix(&arena, noise.rows, noise.rows)
    mul_h(arriving, channel, beams)
    mul_h(heard, arriving, arriving)
    add(noise, 1, heard)


cdef inline void charge(Mat cost, Mat channel, Mat root, Arena arena) noexcept nogil:
    """cost += Hᴴ Π H"""
    cdef Mat priced = new_matrix(&arena, root.rows, channel.columns), paid = new_matrix(&arena, cost.rows, cost.rows)
    mul(priced, root, channel)
    h_mul(paid, priced, priced)
    add(cost, 1, paid)


cdef void factor_noises(Link* link, State* state, Arena arena) noexcept nogil:
    cdef int user, other
    cdef Mat noise
    for user in range(link.users):
        noise = layer(state.noises, user)
        copy(noise, layer(state.outside, user))
        for other in range(link.users):
            if other != user:
                hear(noise, layer(link.direct, user), beams_of(link, state, other), arena)
        factor(noise, ROUNDING * trace(noise))


cdef void measure(Link* link, State* state, bint valued, Arena arena) noexcept nogil:
    """Find each user's price, and the link's value if asked, from the factors of R.

    With Z = H F, Y = R⁻¹ Z and E = I + Zᴴ Y, the MMSE receiver is W = E⁻¹ Yᴴ. Then the MSE has the measure
    Tr{W Z} and the price Wᴴ W, and the rate has log det E and Y E⁻¹ Yᴴ.
    """
    cdef int n = link.direct.rows, streams = link.streams, user, j
    cdef Mat z = new_matrix(&arena, n, streams), y = new_matrix(&arena, n, streams), root
    cdef Mat e = new_matrix(&arena, streams, streams)
    cdef double measured
    state.value = 0
    for user in range(link.users):
        root = layer(state.roots, user)
        mul_h(z, layer(link.direct, user), beams_of(link, state, user))
        copy(y, z)
        divide(layer(state.noises, user), y)
        h_mul(e, z, y)
        shift(e, 1)
        factor(e, 1)
        transpose(root, y)
        if link.objective.measure == MSE:
            divide(e, root)
            measured = 0
            if valued:
                mul(e, root, z)
                measured = trace(e)
        else:
            whiten(e, root)
            measured = 0
            for j in range(streams if valued or link.objective.offset else 0):
                if e.at[j * (streams + 1)].real < 1:
                    measured -= log(e.at[j * (streams + 1)].real)
        if valued:
            state.value += term(&link.objective, state.weights[user], measured)
        scale(root, sqrt(marginal_weight(&link.objective, state.weights[user], measured)))


cdef void weigh(Link* link, State* state, Arena arena) noexcept nogil:
    """Find each limit's exact load, and the N that has this load."""
    cdef Paths* paths = &link.paths
    cdef int count = state.beams.rows, rows = paths.estimates.rows, i, row, p
    cdef Mat gram = new_matrix(&arena, count, count), axes = new_matrix(&arena, count, count), beams = state.beams
    cdef Mat leaks = new_matrix(&arena, rows, count), turned = new_matrix(&arena, rows, count)
    cdef double* powers = new_reals(&arena, count)
    cdef double* gains = new_reals(&arena, count)
    cdef double nominal, power
    cdef bint known = False
    state.loads[paths.count] = dot(beams, beams)
    if paths.roots.at:
        beams = new_matrix(&arena, count, beams.columns)
    for p in range(paths.count):
        state.loads[p] = 0
        if paths.margins[p] == 0 or state.loads[paths.count] == 0:
            continue
        if paths.roots.at:
            mul_h(beams, state.beams, layer(paths.roots, p))
        mul_h(leaks, layer(paths.estimates, p), beams)
        nominal = state.loads[p] = dot(leaks, leaks)
        if paths.radii[p] == 0:
            continue
        if paths.roots.at or not known:
            mul_h(gram, beams, beams)
            diagonalise(gram, axes)
            power, known = trace(gram), True
        mul(turned, leaks, axes)
        for i in range(count):
            powers[i], gains[i] = max(gram.at[i * (count + 1)].real, 0), 0
            for row in range(rows if powers[i] > 1e-14 * power else 0):
                gains[i] += squared(turned.at[row * count + i]) / powers[i]
        state.loads[p] = _worst_on_beams(powers, gains, count, paths.radii[p])
        state.bends[2 * p] = sqrt(state.loads[p] / nominal) if MAX_BEND ** 2 * nominal > state.loads[p] else MAX_BEND
        state.bends[2 * p + 1] = max(state.loads[p] - state.bends[2 * p] * nominal, 0) / power


cdef void confine(Link* link, State* state, double* bounds) noexcept nogil:
    cdef double share = 1
    cdef int limit
    for limit in range(link.limits):
        if state.loads[limit] * share > bounds[limit]:
            share = bounds[limit] / state.loads[limit]
    if share < 1:
        scale(state.beams, sqrt(share))
        for limit in range(link.limits):
            state.loads[limit] *= share


cdef inline double reprice(double multiplier, double load, double bound, double spend, Measure kind) noexcept nogil:
    cdef double ratio = min(max(load / bound, 0.03), 30)
    cdef double factor = ratio * sqrt(ratio) if kind == MSE else ratio
    cdef double step = (factor - 1) * max(multiplier, spend / (ratio * bound))
    return max(multiplier + step, multiplier * min(factor, 0.2), 1e-30 / bound)


cdef double _water_level(double* gains, int streams, double weight) noexcept nogil:
    """Return the water level ν at which ν · rate = w, by Newton's method from above."""
    cdef double level = weight + 1 / gains[0], rate, slope, step
    cdef int i, _iteration
    for _iteration in range(20):
        rate = slope = 0
        for i in range(streams):
            if level * gains[i] > 1:
                rate += log(level * gains[i])
                slope += 1
        step = (level * rate - weight) / max(rate + slope, 1)
        level -= step
        if fabs(step) < 1e-3 * (level - 1 / gains[0]):
            break
    return level


cdef void water_fill(Link* link, State* state, int user, Mat cost, Arena arena) noexcept nogil:
    """Give one user its best beams under the cost C, which is overwritten."""
    cdef int n = link.direct.rows, m = link.direct.columns, i, j, best
    cdef Mat whitened = new_matrix(&arena, n, m), cheap = new_matrix(&arena, m, n), aims = new_matrix(&arena, m, n)
    cdef Mat gram = new_matrix(&arena, n, n), axes = new_matrix(&arena, n, n), beams = beams_of(link, state, user)
    cdef double* gains = new_reals(&arena, n)
    cdef double level = state.weights[user], size
    copy(whitened, layer(link.direct, user))
    whiten(layer(state.noises, user), whitened)
    factor(cost, ROUNDING * trace(cost))
    transpose(cheap, whitened)
    divide(cost, cheap)
    mul(gram, whitened, cheap)
    make_hermitian(gram)
    diagonalise(gram, axes)
    mul(aims, cheap, axes)
    for i in range(link.streams):
        best = 0
        for j in range(n):
            if gram.at[j * (n + 1)].real > gram.at[best * (n + 1)].real:
                best = j
        gains[i] = gram.at[best * (n + 1)].real
        gram.at[best * (n + 1)].real = -INFINITY
        for j in range(m):
            beams.at[i * m + j] = aims.at[j * n + best].conjugate()
    if link.objective.offset and gains[0] > 0:
        level = _water_level(gains, link.streams, level)
    for i in range(link.streams):
        size = 0
        if gains[i] * level > 1:
            size = sqrt(((sqrt(level / gains[i]) if link.objective.measure == MSE else level) - 1 / gains[i]) / gains[i])
        scale(Mat(beams.at + i * m, 1, m), size)


cdef bint extrapolate(State* state, Mat before) noexcept nogil:
    """Carry each beam that keeps its course on beyond its best response. Return whether any did."""
    cdef int m = before.columns, row, i
    cdef Mat beam, aim, old
    cdef Complex overlap, fresh
    cdef double size, course, along, asked, way
    cdef bint carried = False
    for row in range(before.rows):
        beam, aim, old = Mat(state.beams.at + row * m, 1, m), Mat(state.aims.at + row * m, 1, m), Mat(before.at + row * m, 1, m)
        mul_h(Mat(&overlap, 1, 1), aim, beam)
        size = sqrt(squared(overlap))
        if not 2 * size > SAME_BEAM * (dot(beam, beam) + dot(aim, aim)):
            copy(aim, beam)
            continue
        overlap = times(1 / size, overlap)
        along = asked = way = 0
        for i in range(m):
            beam.at[i] = beam.at[i] * overlap
            along += ((beam.at[i] - old.at[i]) * (beam.at[i] - aim.at[i]).conjugate()).real
            asked += squared(beam.at[i] - old.at[i])
            way += squared(beam.at[i] - aim.at[i])
        course = MOMENTUM if along > SAME_COURSE * sqrt(asked * way) else 0
        carried |= course > 0
        for i in range(m):
            fresh = beam.at[i]
            beam.at[i] = fresh + times(course, fresh - aim.at[i])
            aim.at[i] = fresh
    return carried


cdef void respond(Link* link, State* state, Mat others, Arena arena) noexcept nogil:
    """Update each user in turn under `others` = −D, and then the link's own multipliers."""
    cdef int m = others.rows, user, other, limit, binding, _pass
    cdef Mat common = new_matrix(&arena, m, m), cost = new_matrix(&arena, m, m)
    cdef Mat charged = new_matrix(&arena, state.beams.rows, m)
    cdef Mat before = new_matrix(&arena, state.beams.rows, m)
    cdef double spend, excess, worst
    copy(before, state.beams)
    for _pass in range(2):
        copy(common, others)
        shift(common, state.multipliers[link.paths.count])
        for limit in range(link.paths.count):
            add(common, state.multipliers[limit] * state.bends[2 * limit], layer(link.nominal, limit))
            add(common, state.multipliers[limit] * state.bends[2 * limit + 1], layer(link.shapes, limit))
        for user in range(link.users):
            copy(cost, common)
            if link.users > 1:
                measure(link, state, False, arena)
                for other in range(link.users):
                    if other != user:
                        charge(cost, layer(link.direct, other), layer(state.roots, other), arena)
            water_fill(link, state, user, cost, arena)
            if link.users > 1:
                factor_noises(link, state, arena)
        weigh(link, state, arena)
        mul(charged, state.beams, others)
        spend, worst, binding = dot(charged, state.beams), 0, 0
        for limit in range(link.limits):
            spend += state.multipliers[limit] * state.loads[limit]
            binding += limit >= link.shared and state.loads[limit] > 0.9 * link.bounds[limit]
        for limit in range(link.shared, link.limits):
            excess = state.loads[limit] / link.bounds[limit] - 1
            if excess > 0 or state.multipliers[limit] * state.loads[limit] >= 0.05 * spend:
                worst = max(worst, fabs(excess))
            state.multipliers[limit] = reprice(
                state.multipliers[limit], state.loads[limit], link.bounds[limit], spend / max(binding, 1),
                link.objective.measure,
            )
        if worst < SETTLED:
            break
    if extrapolate(state, before):
        weigh(link, state, arena)
    confine(link, state, link.ceilings)
    if link.users > 1:
        factor_noises(link, state, arena)
