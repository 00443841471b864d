# The convex step of a station's update, with each user confined to a few directions: Q_u = V_u Y_u V_uᴴ.
# underlay/link/columns.py chooses the directions. The result is not yet certified.

cdef struct JointUpdate:
    Objective objective
    Limits limits
    Mat directs, costs, directions  # stacks: whitened, (N, r); (r, r); V, (M, r), orthonormal
    Mat covariances  # Y
    double* multipliers


cdef Status _solve_jointly(JointUpdate* update, Program* program, Arena* arena) noexcept nogil:
    cdef int users = update.objective.users, m = update.directions.rows, r = update.directions.columns, u, i
    open_program(program, &update.objective, update.directs.rows, r, m, &update.limits.paths, False, arena)
    cdef Mat bounds = new_matrix(arena, m, m), axes = new_matrix(arena, m, m), own = new_matrix(arena, r, r)
    cdef Mat bases = Mat(<Complex*> new_reals(arena, 2 * users * r * r), r, r), basis
    cdef double* spans = new_reals(arena, m)
    cdef double* own_spans = new_reals(arena, r)
    cdef double reach, max_power = update.limits.max_power
    cdef User* user
    add_limits(program, &update.limits, bounds, arena)
    find_axes(bounds, axes, spans, max_power)
    place_limits(program, &update.limits, axes, spans, arena)
    for i in range(m):
        spans[i] = 1 / spans[i]
    stretch_columns(axes, spans)  # now T⁻ᴴ

    # Each user's X is scaled as a lone link's is: by the limits, and by the price that it pays.
    program.scale = 0
    for u in range(users):
        user, basis = &program.users[u], layer(bases, u)
        h_mul(program.tall, axes, layer(update.directions, u))
        h_mul(own, program.tall, program.tall)
        reach = term_scale(&program.objective, u, largest_snr(program, layer(update.directs, u), own, max_power))
        add(own, 1 / max(reach, 1e-12 * user.weight), layer(update.costs, u))
        find_axes(own, basis, own_spans, max_power)
        stretch_columns(basis, own_spans)
        mul(user.beams, program.tall, basis)
        place_user(program, user, layer(update.directs, u), layer(update.costs, u), basis)
        memset(user.proximal, 0, r * sizeof(double))
        program.scale += max(reach, 1e-12 * user.weight)

    cdef Status status = minimise(program)
    if status > ALMOST_SOLVED:
        return status
    for u in range(users):
        read_user(program, &program.users[u], layer(bases, u), layer(update.covariances, u))
    read_multipliers(program, update.multipliers)
    return status


def joint_newton(objective, directs, costs, directions, paths, double max_power, limits):
    cdef cnp.ndarray a = complexes(directs, 3), c = complexes(costs, 3), v = complexes(directions, 3)
    cdef JointUpdate update
    update.objective, update.directs, update.directions = objective_of(<tuple> objective), matrix_of(a), matrix_of(v)
    cdef int users = update.objective.users, m = update.directions.rows, r = update.directions.columns
    require(length(a) == length(c) == length(v) == users and users > 0 and update.directs.columns == r)
    cdef Paths own = paths_of(<tuple> paths, m)
    cdef cnp.ndarray watts = reals(limits, own.count), multipliers = new_zeros(own.count)
    cdef cnp.ndarray covariances = numpy.zeros((users, r, r), complex)
    update.costs, update.limits = square_of(c, r), Limits(own, doubles(watts), max_power)
    update.covariances, update.multipliers = matrix_of(covariances), doubles(multipliers)
    cdef Program program
    cdef Status status
    cdef Arena arena
    open_arena(&arena, (<size_t> users * r * r) ** 2 + 4096)
    with nogil:
        status = _solve_jointly(&update, &program, &arena)
    close_arena(&arena)
    return <int> status, program.steps, covariances, multipliers
