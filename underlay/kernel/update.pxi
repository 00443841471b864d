# A lone link's update, from R and D to a certified Q: choose coordinates, minimise, go back, scale into the limits.

cdef struct Update:
    Objective objective
    Limits limits
    Mat direct  # whitened: R^(−1/2) H
    Mat gradient
    Mat last
    double proximal_weight  # 1/τ, per squared watt
    Mat covariance
    double* multipliers
    double gain, utility


cdef double SHRINK = constants.SHRINK


cdef inline double _objective_scale(Update* update, double snr) noexcept nogil:
    cdef double weight = update.objective.weights[0] + update.objective.aims.multiplier
    cdef double proximal = update.proximal_weight * dot(update.last, update.last)
    return min(term_scale(&update.objective, 0, snr) + proximal, weight)


cdef bint _silence_is_best(Update* update, Program* program, Mat cost) noexcept nogil:
    """Say whether no direction pays at Q = 0."""
    cdef double slope = update.objective.weights[0] / (update.objective.offset or 1)
    if update.objective.aims.multiplier:
        return False
    if not slope:
        return True
    h_mul(program.first, update.direct, update.direct)
    mix(program.first, 1, cost, -slope, program.first)
    shift(program.first, 1e-300)
    return factor(program.first, 0)


cdef Status _solve(Update* update, Program* program, Arena* arena) noexcept nogil:
    """Fill in the covariance and the multipliers."""
    cdef int m = update.direct.columns, i
    cdef Mat basis = new_matrix(arena, m, m), cost = new_matrix(arena, m, m), bounds = new_matrix(arena, m, m)
    cdef double* spans = new_reals(arena, m)
    cdef double snr, max_power = update.limits.max_power
    cdef User* user = program.users
    clear(update.covariance)
    mix(cost, -1, update.gradient, -update.proximal_weight, update.last)
    if _silence_is_best(update, program, cost):
        return SILENT
    add_limits(program, &update.limits, bounds, arena)
    # The price of interference is one more bound: a link pays no more than the utility within its reach.
    snr = largest_snr(program, update.direct, bounds, max_power)
    add(bounds, -1 / max(_objective_scale(update, snr), 1e-100), update.gradient)
    find_axes(bounds, basis, spans, max_power)
    place_limits(program, &update.limits, basis, spans, arena)
    stretch_columns(basis, spans)
    place_user(program, user, update.direct, cost, basis)
    for i in range(m):
        user.proximal[i] = sqrt(update.proximal_weight) * spans[i]
    program.scale = _objective_scale(update, dot(user.direct, user.direct))
    if not program.scale > 0:  # nothing to gain, and only rounding in D said otherwise
        return SILENT
    cdef Status status = minimise(program)
    if status <= ALMOST_SOLVED:
        read_user(program, user, basis, update.covariance)
        read_multipliers(program, update.multipliers)
    return status


cdef Status _respond(Update* update, Program* program, Mat interference, Arena* arena) noexcept nogil:
    cdef Mat noise = new_matrix(arena, interference.rows, interference.rows), direct = update.direct
    cdef Limits* limits = &update.limits
    cdef int m = direct.columns
    copy(noise, interference)
    factor(noise, ROUNDING * trace(noise))
    update.direct = new_matrix(arena, direct.rows, m)
    copy(update.direct, direct)
    whiten(noise, update.direct)
    open_program(program, &update.objective, direct.rows, m, m, &limits.paths, True, arena)
    cdef Status status = _solve(update, program, arena)
    if status > SILENT:
        return status
    cdef double share = _fitting_share(&limits.paths, update.covariance, limits.watts, limits.max_power, arena[0])
    if share < 1:
        scale(update.covariance, share * SHRINK)
    cdef Mat change = program.first
    mix(change, 1, update.covariance, -1, update.last)
    update.utility = whitened_term(&update.objective, update.direct, update.covariance, arena[0])
    update.gain = update.utility - whitened_term(&update.objective, update.direct, update.last, arena[0])
    update.gain += dot(update.gradient, change)
    update.gain -= update.proximal_weight / 2 * dot(change, change)
    return status if isfinite(update.gain) else NOT_FINITE


def newton(objective, direct, paths, double max_power, double proximal_weight, interference, gradient, last, limits):
    cdef cnp.ndarray h = complexes(direct, 2), r = complexes(interference, 2)
    cdef cnp.ndarray d = complexes(gradient, 2), q = complexes(last, 2)
    cdef Update update
    update.objective, update.direct = objective_of(<tuple> objective), matrix_of(h)
    require(update.objective.users == 1)
    cdef int m = update.direct.columns
    cdef Mat noise = square_of(r, update.direct.rows)
    cdef Paths own = paths_of(<tuple> paths, m)
    cdef cnp.ndarray watts = reals(limits, own.count), covariance = new_square(m), multipliers = new_zeros(own.count)
    update.gradient, update.last, update.proximal_weight = square_of(d, m), square_of(q, m), proximal_weight
    update.limits = Limits(own, doubles(watts), max_power)
    update.covariance, update.multipliers = matrix_of(covariance), doubles(multipliers)
    update.gain = update.utility = 0
    cdef Program program
    cdef Status status
    cdef Arena arena
    open_arena(&arena, <size_t> m * m * m * m + 4096)
    with nogil:
        status = _respond(&update, &program, noise, &arena)
    close_arena(&arena)
    return <int> status, program.steps, covariance, multipliers, update.gain, update.utility
