# A primal-dual interior-point method for the programme of program.pxi. All unknowns but the users' X are
# eliminated from each step, which leaves r² equations for each user. The steps are Mehrotra's: predict, choose
# the barrier parameter μ from how far the prediction got, and correct.

cdef double GAP = 1e-9  # of the objective's scale
cdef double RESIDUAL = 1e-7  # its cost in the objective is of second order
cdef double ACCEPTABLE = 5e-7  # both together, where rounding stops the method short of the two above
cdef int MAX_STEPS = 50


cdef Status minimise(Program* program) noexcept nogil:
    """Leave the solution in the `best` fields. If bold steps find none, try ones near the central path."""
    cdef Status status = _follow_path(program, 0)
    return status if status <= ALMOST_SOLVED else _follow_path(program, 0.15)


cdef Status _follow_path(Program* program, double min_centring) noexcept nogil:
    """min_centring: the least share of the gap that a step aims to leave."""
    cdef double gap, error, residual, step, predicted, centring, least = INFINITY
    cdef int degree = _start(program), since_best = 0, _step
    cdef Status failure = MAX_STEPS_TAKEN
    for _step in range(MAX_STEPS):
        if not _evaluate(program, &gap, &error):
            failure = LEFT_THE_CONE
            break
        if error < ACCEPTABLE * program.scale:
            residual = _dual_residual(program)
            since_best += 1
            if error + residual < least:
                least, since_best = error + residual, 0
                _keep(program)
            if error < GAP * program.scale and residual < RESIDUAL * program.scale:
                _keep(program)
                return SOLVED
            if since_best > 1 and least < ACCEPTABLE * program.scale:
                break
        program.steps += 1
        _assemble(program)
        _direction(program, 0, 0)
        predicted = _longest_step(program, 1)
        centring = max(min(_gap_after(program, predicted) / gap, 1) ** 2, min_centring)
        _direction(program, max(centring * gap, GAP / 5 * program.scale) / degree, predicted)
        step = _longest_step(program, LADDER[31])
        step *= 0.9 + 0.095 * min(step, predicted) ** 2 - min_centring
        _move(program, min(step, 1))
    return ALMOST_SOLVED if least < ACCEPTABLE * program.scale else failure


cdef int _start(Program* program) noexcept nogil:
    """Go to a well-centred point, and return the number of eigenvalues and slacks that are kept positive."""
    cdef int r = program.small.rows, n = r * program.user_count, degree = n + program.limit_count, i
    cdef double level = 0.5 / n, slopes = 0, mu
    cdef User* user
    for i in range(program.user_count):
        user = &program.users[i]
        set_identity(user.cone.primal, level)
        slopes += start_term(program, user)
        slopes += sqrt(r * dot(user.slope, user.slope))
    mu = level / n * slopes
    for i in range(program.user_count):
        set_identity(program.users[i].cone.dual, mu / level)
    add_up_users(program, program.total, False)
    for i in range(program.limit_count):
        start_limit(program, &program.limits[i], level * program.user_count, mu)
        degree += program.total.rows * program.limits[i].robust
    return degree


cdef bint _evaluate(Program* program, double* gap, double* error) noexcept nogil:
    """Find the duality gap, and the `error`, which adds what scaling into the limits would cost."""
    cdef double violation = 0, multipliers = 0, load
    cdef User* user
    cdef Limit* limit
    cdef int i
    gap[0] = 0
    for i in range(program.user_count):
        user = &program.users[i]
        if not invert(user.cone.inverse, user.cone.primal, program.small):
            return False
        evaluate_term(program, user)
        gap[0] += dot(user.cone.primal, user.cone.dual)
    for i in range(program.limit_count):
        limit = &program.limits[i]
        load = evaluate_load(program, limit)
        if limit.robust:
            gap[0] += dot(limit.cone.primal, limit.cone.dual)
        limit.residual = load + limit.slack - 1
        violation = max(violation, load - 1)
        multipliers += limit.multiplier
        gap[0] += limit.multiplier * limit.slack
    error[0] = gap[0] + violation * multipliers
    return 0 < error[0] < INFINITY


cdef double _dual_residual(Program* program) noexcept nogil:
    """Return the size of the Lagrangian's gradient. X and θ are of order 1, so this bounds what it hides.

    In X it is slope − the term's gradient − Z + Bᴴ Λ B, with Λ = Σ λ normal + Y.
    """
    cdef Mat limit_price = program.second, gradient = program.small
    cdef double in_thetas = 0, in_users = 0
    cdef User* user
    cdef Limit* limit
    cdef int i
    clear(limit_price)
    for i in range(program.limit_count):
        limit = &program.limits[i]
        add(limit_price, limit.multiplier, limit.normal)
        if limit.robust:
            add(limit_price, 1, limit.cone.dual)
            in_thetas += fabs(limit.multiplier * limit.theta_normal - dot(limit.cone.dual, limit.shape))
    for i in range(program.user_count):
        user = &program.users[i]
        copy(gradient, user.slope)
        subtract_terms(program, user, gradient)
        add(gradient, -1, user.cone.dual)
        add(gradient, 1, seen_by(program, user, limit_price))
        in_users += dot(gradient, gradient)
    return sqrt(in_users) + in_thetas


cdef void _keep(Program* program) noexcept nogil:
    cdef int i
    for i in range(program.user_count):
        copy(program.users[i].best, program.users[i].cone.primal)
    for i in range(program.limit_count):
        # What a plainly slack limit has is the barrier's, not a price.
        program.limits[i].best_multiplier = program.limits[i].multiplier if program.limits[i].slack < 0.01 else 0


cdef void _assemble(Program* program) noexcept nogil:
    """Build and factor the Newton system, which is the quadratic form

        Σ_u [Σ_ij proximal_i proximal_j |dX_ij|² + the term's curvature + Tr{Z dX X⁻¹ dX}] + the limits' curvature.
    """
    cdef int r = program.small.rows, i, j, u
    cdef size_t size = program.size
    cdef double* block
    cdef User* user
    memset(program.system, 0, size * size * sizeof(double))
    for u in range(program.user_count):
        user, block = &program.users[u], block_of(program, u, u)
        for i in range(r):
            for j in range(r):
                block[(i * r + j) * (size + 1)] = user.proximal[i] * user.proximal[j]
        add_term_curvature(program, user, block)
        add_curvature(block, size, 1, user.cone.dual, user.cone.inverse, True)
    for i in range(program.limit_count):
        add_limit_curvature(program, &program.limits[i])
    factor_system(program.system, size)


cdef void _direction(Program* program, double mu, double correction) noexcept nogil:
    """Find the step to this μ, allowing for the share `correction` of the predictor's second-order terms.

    A user's right side is the term's gradient + μ X⁻¹ − slope, less the limits' part.
    """
    cdef int each = program.small.rows ** 2, i
    cdef User* user
    for i in range(program.user_count):
        user = &program.users[i]
        aim_term(program, user, correction)
        aim_cone(&user.cone, mu, correction)
        add(user.rhs, 1, user.cone.target)
        add(user.rhs, -1, user.slope)
    if not program.lone:
        clear(program.rhs)
    for i in range(program.limit_count):
        aim_limit(program, &program.limits[i], mu, correction)
    for i in range(program.user_count):
        user = &program.users[i]
        if not program.lone:
            add(user.rhs, 1, seen_by(program, user, program.rhs))
        pack(program.vector + i * each, user.rhs)

    solve_system(program.system, program.vector, program.size)

    for i in range(program.user_count):
        user = &program.users[i]
        unpack(user.cone.primal_step, program.vector + i * each)
        follow_cone(&user.cone)
        follow_term(program, user)
    add_up_users(program, program.total_step, True)
    for i in range(program.limit_count):
        follow_limit(program, &program.limits[i])


cdef double _longest_step(Program* program, double step) noexcept nogil:
    cdef Limit* limit
    cdef int i
    for i in range(program.limit_count):
        limit = &program.limits[i]
        step = scalar_reach(limit.multiplier, limit.multiplier_step, scalar_reach(limit.slack, limit.slack_step, step))
    for i in range(program.user_count):
        step = term_reach(program, &program.users[i], cone_reach(&program.users[i].cone, step, program.small))
    for i in range(program.limit_count):
        if program.limits[i].robust:
            step = cone_reach(&program.limits[i].cone, step, program.first)
    return step


cdef double _gap_after(Program* program, double step) noexcept nogil:
    cdef double gap = 0
    cdef Limit* limit
    cdef int i
    for i in range(program.user_count):
        gap += gap_after(&program.users[i].cone, step)
    for i in range(program.limit_count):
        limit = &program.limits[i]
        gap += (limit.slack + step * limit.slack_step) * (limit.multiplier + step * limit.multiplier_step)
        if limit.robust:
            gap += gap_after(&limit.cone, step)
    return gap


cdef void _move(Program* program, double step) noexcept nogil:
    cdef User* user
    cdef Limit* limit
    cdef int i
    for i in range(program.user_count):
        user = &program.users[i]
        move_cone(&user.cone, step)
        move_terms(user, step)
    add_up_users(program, program.total, False)
    for i in range(program.limit_count):
        limit = &program.limits[i]
        limit.slack += step * limit.slack_step
        limit.multiplier += step * limit.multiplier_step
        if limit.robust:
            limit.theta += step * limit.theta_step
            add(limit.error, step, limit.error_step)
            move_cone(&limit.cone, step)
