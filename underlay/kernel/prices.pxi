# Terms and prices, by the formulas of underlay/problem/measures.py.

cdef double RATE_OFFSET = constants.RATE_OFFSET, SWING = constants.SWING


cdef inline double _target_term(Aim* aim, double rate) noexcept nogil:
    return aim.multiplier * (1 - pow(aim.rate / (rate + RATE_OFFSET), aim.steepness)) / aim.steepness


cdef inline double _target_weight(Aim* aim, double rate) noexcept nogil:
    cdef double shortfall = pow(aim.rate / (rate + RATE_OFFSET), aim.steepness) if aim.steepness > 1 else 1
    return aim.multiplier / (rate + RATE_OFFSET) * min(max(shortfall, 1 / SWING), SWING)


cdef double _rate(Mat signal, Mat streams) noexcept nogil:
    """Return log det(I + V), exact also for a faint V. Leave V's SINRs on its diagonal, and its streams."""
    cdef double rate = 0
    cdef int i, n = signal.rows
    make_hermitian(signal)
    diagonalise(signal, streams)
    for i in range(n):
        signal.at[i * (n + 1)].real = max(signal.at[i * (n + 1)].real, 0)
        rate += log1p(signal.at[i * (n + 1)].real)
    return rate


cdef double whitened_term(Objective* objective, Mat direct, Mat covariance, Arena arena) noexcept nogil:
    """Return a lone link's term where R = I."""
    cdef int n = direct.rows
    cdef Mat sent = new_matrix(&arena, n, direct.columns), filters = new_matrix(&arena, n, direct.columns)
    cdef Mat received = new_matrix(&arena, n, n)
    mul(sent, direct, covariance)
    mul_h(received, sent, direct)
    cdef double rate, target = 0
    if objective.measure == RATE or objective.aims.multiplier:
        rate = _rate(received, new_matrix(&arena, n, n))
        if objective.aims.multiplier:
            target = _target_term(objective.aims, rate)
        if objective.measure == RATE:
            return target + term(objective, objective.weights[0], rate)
        mul_h(received, sent, direct)
    shift(received, 1)
    factor(received, 1)
    copy(filters, direct)
    divide(received, filters)
    return target + term(objective, objective.weights[0], dot(filters, sent))


cdef double _mse_price(Mat out, Mat direct, Mat covariance, Mat interference, Arena arena) noexcept nogil:
    cdef int n = direct.rows
    cdef Mat sent = new_matrix(&arena, n, direct.columns), filters = new_matrix(&arena, n, direct.columns)
    cdef Mat received = new_matrix(&arena, n, n)
    cdef double utility
    mul(sent, direct, covariance)
    mul_h(received, sent, direct)
    add(received, 1, interference)
    factor(received, ROUNDING * trace(received))
    copy(filters, direct)
    divide(received, filters)
    utility = dot(filters, sent)
    mul(sent, filters, covariance)
    mul_h(out, sent, filters)
    make_hermitian(out)
    shift(out, 8 * ROUNDING * n * dot(filters, filters) * trace(covariance))  # keeps it semidefinite
    return utility


cdef double _rate_price(Mat out, Mat direct, Mat covariance, Mat interference, Arena arena) noexcept nogil:
    """R⁻¹ − B⁻¹ is formed from its root, because the difference would lose a faint signal to rounding."""
    cdef int n = direct.rows, i
    cdef Mat whitened = new_matrix(&arena, n, direct.columns), sent = new_matrix(&arena, n, direct.columns)
    cdef Mat signal = new_matrix(&arena, n, n), streams = new_matrix(&arena, n, n)
    cdef Mat whitening = new_matrix(&arena, n, n), root = new_matrix(&arena, n, n)
    cdef double rate, sinr
    copy(root, interference)
    factor(root, ROUNDING * trace(root))
    set_identity(whitening, 1)
    whiten(root, whitening)
    mul(whitened, whitening, direct)
    mul(sent, whitened, covariance)
    mul_h(signal, sent, whitened)
    rate = _rate(signal, streams)
    h_mul(root, streams, whitening)
    for i in range(n):
        sinr = signal.at[i * (n + 1)].real
        scale(Mat(root.at + i * n, 1, n), sqrt(sinr / (1 + sinr)))
    h_mul(out, root, root)
    make_hermitian(out)
    return rate


cdef double _user_price(Mat out, Objective* objective, int user, Mat direct, Mat covariance, Mat interference,
                        Arena arena) noexcept nogil:
    """Fill in one user's Π, and return its term."""
    cdef double measure
    if objective.measure == MSE:
        measure = _mse_price(out, direct, covariance, interference, arena)
    else:
        measure = _rate_price(out, direct, covariance, interference, arena)
    cdef double weight = marginal_weight(objective, objective.weights[user], measure), rate = measure
    cdef Aim* aim = &objective.aims[user]
    cdef Mat of_rate = out
    if not aim.multiplier:
        scale(out, weight)
        return term(objective, objective.weights[user], measure)
    if objective.measure == MSE:
        of_rate = new_matrix(&arena, out.rows, out.rows)
        rate = _rate_price(of_rate, direct, covariance, interference, arena)
    mix(out, weight, out, _target_weight(aim, rate), of_rate)
    return term(objective, objective.weights[user], measure) + _target_term(aim, rate)


cdef double _link_price(Mat out, Objective* objective, Mat direct, Mat covariances, Mat interference, int n,
                        Arena arena) noexcept nogil:
    """Fill in a stacked receiver's Π and return its utility. Each user has n rows, and a layer of `covariances`."""
    if direct.rows == n:
        return _user_price(out, objective, 0, direct, covariances, interference, arena)
    cdef int m = direct.columns, rows = direct.rows, user, other, i
    cdef Mat rest = new_matrix(&arena, n, n), block = new_matrix(&arena, n, n), sent = new_matrix(&arena, n, m), own
    cdef double utility = 0
    clear(out)
    for user in range(objective.users):
        own = layer(Mat(direct.at, n, m), user)
        for i in range(n):
            memcpy(rest.at + i * n, interference.at + (user * n + i) * rows + user * n, n * sizeof(Complex))
        for other in range(objective.users):
            if other != user:
                mul(sent, own, layer(covariances, other))
                mul_h(block, sent, own)
                add(rest, 1, block)
        utility += _user_price(block, objective, user, own, layer(covariances, user), rest, arena)
        for i in range(n):
            memcpy(out.at + (user * n + i) * rows + user * n, block.at + i * n, n * sizeof(Complex))
    return utility


def price(objective, direct, covariances, interference, int user_antennas):
    cdef cnp.ndarray channel = complexes(direct, 2), sent = complexes(covariances, 3), heard = complexes(interference, 2)
    cdef Mat h = matrix_of(channel), q = square_of(sent, h.columns), r = square_of(heard, h.rows)
    cdef Objective own = objective_of(<tuple> objective)
    require(length(sent) == own.users and 0 < own.users * <Py_ssize_t> user_antennas <= h.rows)
    cdef cnp.ndarray out = new_square(h.rows)
    cdef Arena arena
    open_arena(&arena, room_for(10, h))
    cdef double utility = _link_price(matrix_of(out), &own, h, q, r, user_antennas, arena)
    close_arena(&arena)
    return out, utility
