# The convex programme of an update, in the coordinates of update.pxi and station.pxi:
#
#     minimise    Σ_u  −term(A_u X_u A_uᴴ) + ⟨cost_u, X_u⟩ + ½ Σ_ij proximal_i proximal_j |X_u,ij|²
#     over        X_u ⪰ 0, one for each user, and a θ for each robust limit,
#     subject to  ⟨diag(floor), S⟩ + max over Δ of [Tr{Ĝ S Ĝᴴ} + θ (1 − Tr{Δ Ω Δᴴ})] ≤ 1  and  θ Ω ⪰ S
#                 for each limit, where S = Σ_u B_u X_u B_uᴴ and Ĝ = G + Δ.
#
# A primary, an antenna and the power are all such limits. A lone link has one user, with B = I.

cdef enum Status:  # in the order of `Reason` in underlay/link/status.py
    SOLVED, ALMOST_SOLVED, SILENT, MAX_STEPS_TAKEN, LEFT_THE_CONE, NOT_FINITE


cdef struct Term:
    # weight · φ(measure), whose slope is ω = weight (aim / rate)^steepness / rate. A steepness of −1 is linear.
    Measure measure
    double weight, aim, steepness, offset
    Mat exact_filter  # (I + A X Aᴴ)⁻¹ A
    Mat filter, filter_step  # F for the MSE and Γ for the rate: see terms.pxi
    double rate, omega, omega_step


cdef struct User:
    Term terms[2]  # the objective's, and the target's. One without weight is left out
    int term_count
    Mat direct  # A, (N, r)
    Mat cost
    Mat beams  # B, (M, r)
    double weight
    double* proximal
    Cone cone  # X, and its multiplier Z
    Mat best  # the best X so far
    Mat gain  # Aᴴ (I + A X Aᴴ)⁻¹ A
    Mat step_gain  # the step in X, times `gain`
    Mat slope  # the gradient of the cost and the proximal term
    Mat rhs  # its part of the Newton system's right side


cdef struct Limit:
    Py_ssize_t path  # −1 for the power
    double watts
    bint robust  # if not, the limit is linear, and Δ, θ and their cone are absent
    Mat estimate  # G
    double* floor
    Mat shape  # Ω
    Mat error, error_step  # Δ
    Mat error_residual  # what Δ lacks of the worst error
    Mat channel  # Ĝ
    Mat shaped  # Δ Ω
    Mat normal  # the limit's gradient in S
    Mat coupling  # between S and θ in the Newton system
    Cone cone  # θ Ω − S, and its multiplier Y
    double slack, slack_step, multiplier, multiplier_step, multiplier_target, best_multiplier
    double theta, theta_step, theta_normal, theta_curvature, theta_rhs
    double residual  # the limit's left side plus its slack, minus 1


cdef struct Program:
    Objective objective
    double scale  # of the objective
    User* users
    Limit* limits
    int user_count, limit_count, steps
    bint lone  # S is the one user's X, and they share their memory
    Mat total, total_step, rhs  # S, its step, and the limits' part of the right side
    int size  # of the Newton system: U r²
    double* system
    double* vector
    Mat received, streams, wide  # scratch: two (N, N), one (N, r)
    Mat leak, other_leak, first, second  # scratch: two (L, M), two (M, M)
    Mat tall, other_tall, small, other_small  # scratch: two (M, r), two (r, r)


cdef void _add_term(User* user, Measure measure, double weight, double aim, double steepness, double offset, int n,
                    int r, Arena* arena) noexcept nogil:
    cdef Term* term = &user.terms[user.term_count]
    cdef int rows = n if measure == MSE else r
    if weight:
        term.measure, term.weight, term.aim, term.steepness, term.offset = measure, weight, aim, steepness, offset
        term.exact_filter = new_matrix(arena, n, r)
        term.filter, term.filter_step = new_matrix(arena, rows, r), new_matrix(arena, rows, r)
        user.term_count += 1


cdef void open_program(Program* program, Objective* objective, int n, int r, int m, Paths* paths, bint lone,
                       Arena* arena) noexcept nogil:
    cdef int u, l = paths.estimates.rows
    cdef Aim* aim
    cdef User* user
    program.objective, program.lone, program.steps = objective[0], lone, 0
    program.user_count, program.limit_count, program.size = objective.users, 0, objective.users * r * r
    program.system = new_reals(arena, <size_t> program.size * program.size)
    program.vector = new_reals(arena, program.size)
    program.users = <User*> new_reals(arena, objective.users * (sizeof(User) // sizeof(double) + 1))
    program.limits = <Limit*> new_reals(arena, (paths.count + 1) * (sizeof(Limit) // sizeof(double) + 1))
    for u in range(objective.users):
        user = &program.users[u]
        user.weight, user.proximal, user.cone = objective.weights[u], new_reals(arena, r), new_cone(arena, r)
        user.direct, user.term_count, aim = new_matrix(arena, n, r), 0, &objective.aims[u]
        _add_term(user, objective.measure, user.weight, 1, 0 if objective.offset else -1, objective.offset, n, r, arena)
        _add_term(user, RATE, aim.multiplier, aim.rate, aim.steepness, RATE_OFFSET, n, r, arena)
        user.weight += aim.multiplier
        if not user.term_count:  # a station's user that wants nothing
            user.weight = 1e-100
            _add_term(user, RATE, user.weight, 1, -1, 0, n, r, arena)
        user.cost, user.slope, user.rhs = new_matrix(arena, r, r), new_matrix(arena, r, r), new_matrix(arena, r, r)
        user.gain, user.step_gain, user.best = new_matrix(arena, r, r), new_matrix(arena, r, r), new_matrix(arena, r, r)
        user.beams = new_matrix(arena, m, r)
    program.received, program.streams = new_matrix(arena, n, n), new_matrix(arena, n, n)
    program.wide, program.leak, program.other_leak = new_matrix(arena, n, r), new_matrix(arena, l, m), new_matrix(arena, l, m)
    program.first, program.second = new_matrix(arena, m, m), new_matrix(arena, m, m)
    program.small, program.other_small = new_matrix(arena, r, r), new_matrix(arena, r, r)
    if lone:
        user = program.users
        program.total, program.total_step, program.rhs = user.cone.primal, user.cone.primal_step, user.rhs
        return
    program.total, program.total_step = new_matrix(arena, m, m), new_matrix(arena, m, m)
    program.rhs = new_matrix(arena, m, m)
    program.tall, program.other_tall = new_matrix(arena, m, r), new_matrix(arena, m, r)


cdef Limit* new_limit(Program* program, Py_ssize_t path, double watts, int l, Arena* arena) noexcept nogil:
    cdef int m = program.total.rows
    cdef Limit* limit = &program.limits[program.limit_count]
    program.limit_count += 1
    limit.path, limit.watts, limit.robust = path, watts, False
    limit.estimate, limit.channel, limit.shaped = new_matrix(arena, l, m), new_matrix(arena, l, m), new_matrix(arena, l, m)
    limit.error, limit.error_step = new_matrix(arena, l, m), new_matrix(arena, l, m)
    limit.error_residual, limit.floor = new_matrix(arena, l, m), new_reals(arena, m)
    limit.shape, limit.normal = new_matrix(arena, m, m), new_matrix(arena, m, m)
    return limit


# The way between S, in which the limits are stated, and the users' X, which are the unknowns.

cdef inline void add_up_users(Program* program, Mat out, bint steps) noexcept nogil:
    """out = Σ B X Bᴴ, or the same of the steps in X."""
    cdef User* user
    cdef int u
    if program.lone:
        return
    clear(out)
    for u in range(program.user_count):
        user = &program.users[u]
        mul(program.tall, user.beams, user.cone.primal_step if steps else user.cone.primal)
        mul_h(program.first, program.tall, user.beams)
        add(out, 1, program.first)


cdef inline Mat seen_by(Program* program, User* user, Mat gradient) noexcept nogil:
    """Return Bᴴ gradient B: a gradient in S, as one in a user's X. It lasts until the next call."""
    if program.lone:
        return gradient
    mul(program.tall, gradient, user.beams)
    h_mul(program.other_small, user.beams, program.tall)
    return program.other_small


cdef inline void add_total_square(Program* program, double weight, Mat gradient) noexcept nogil:
    """Add the quadratic form weight · ⟨gradient, dS⟩² to the Newton system."""
    cdef int u, each = program.small.rows ** 2
    for u in range(program.user_count):
        pack(program.vector + u * each, seen_by(program, &program.users[u], gradient))
    add_square(program.system, program.size, weight, program.vector, program.size)


cdef inline void add_total_curvature(Program* program, Mat x, Mat y) noexcept nogil:
    """Add the quadratic form Tr{X dS Y dS} to the Newton system."""
    cdef int u, v
    if program.lone:
        add_curvature(program.system, program.size, 1, x, y, True)
        return
    for v in range(program.user_count):
        mul(program.tall, x, program.users[v].beams)
        mul(program.other_tall, y, program.users[v].beams)
        for u in range(v + 1):
            h_mul(program.small, program.users[u].beams, program.tall)
            h_mul(program.other_small, program.users[u].beams, program.other_tall)
            add_curvature(block_of(program, u, v), program.size, 1, program.small, program.other_small, u == v)


cdef inline double* block_of(Program* program, size_t u, size_t v) noexcept nogil:
    """Return the corner of the Newton system's block for two users."""
    return program.system + (u * program.size + v) * (program.small.rows * program.small.rows)
