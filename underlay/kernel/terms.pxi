# A user's term in the Newton step. With G = Aᴴ (I + A X Aᴴ)⁻¹ A, the `gain`, the term's gradient is
#
#     MSE    ω Fᴴ F,  where (I + A X Aᴴ) F = A
#     RATE   ω Γ,     where Γ = G.
#
# ω is the marginal weight: w, or for a logarithm the ω with ω · rate = w, where the rate includes the offset.
# F, Γ and ω change violently where X turns singular, which is where the optimum usually lies. So they are
# unknowns of their own, as they would be in the dual of the SDP, and each follows its linearised equation:
#
#     dF = (F_exact − F) − F dX G,     dΓ = (G − Γ) − Γ dX G,     dω = (w − ω ⟨G, dX⟩) / rate − ω.

cdef inline double term_scale(Objective* objective, double weight, double largest_snr) noexcept nogil:
    """Return the order of what a term can gain."""
    return weight * min(largest_snr / (objective.offset or 1), 1)


cdef void evaluate_term(Program* program, User* user) noexcept nogil:
    cdef Mat x = user.cone.primal
    cdef int i, j, r = x.rows
    mul(program.wide, user.direct, x)
    if program.objective.offset:
        mul_h(program.received, program.wide, user.direct)
        user.rate = _rate(program.received, program.streams) + program.objective.offset
    mul_h(program.received, program.wide, user.direct)
    shift(program.received, 1)
    factor(program.received, 1)
    copy(user.exact_filter, user.direct)
    if program.objective.measure == MSE:
        divide(program.received, user.exact_filter)
        h_mul(user.gain, user.direct, user.exact_filter)
    else:
        whiten(program.received, user.exact_filter)
        h_mul(user.gain, user.exact_filter, user.exact_filter)
    for i in range(r):
        for j in range(r):
            user.slope.at[i * r + j] = user.cost.at[i * r + j] + times(
                user.proximal[i] * user.proximal[j], x.at[i * r + j]
            )


cdef inline double exact_omega(Program* program, User* user) noexcept nogil:
    return user.weight / user.rate if program.objective.offset else user.weight


cdef inline double start_term(Program* program, User* user) noexcept nogil:
    """Give the term's unknowns their exact values, and return the trace of its gradient."""
    evaluate_term(program, user)
    user.omega, user.omega_step = exact_omega(program, user), 0
    copy(user.filter, user.exact_filter if program.objective.measure == MSE else user.gain)
    return user.omega * dot(user.exact_filter, user.exact_filter)


cdef inline void add_term_curvature(Program* program, User* user, double* block) noexcept nogil:
    """Add 2 w Tr{Fᴴ F dX G dX}, or ω Tr{Γ dX G dX} and for a logarithm also ω ⟨G, dX⟩² / rate."""
    if program.objective.measure == MSE:
        h_mul(program.small, user.filter, user.filter)
        add_curvature(block, program.size, 2 * user.omega, program.small, user.gain, True)
        return
    add_curvature(block, program.size, user.omega, user.filter, user.gain, True)
    if program.objective.offset:
        pack(program.vector, user.gain)
        add_square(block, program.size, user.omega / user.rate, program.vector, user.gain.rows ** 2)


cdef inline void aim_term(Program* program, User* user, double correction) noexcept nogil:
    """Begin the user's right side with the term's gradient after a step in which X stays where it is."""
    cdef Mat second_order = program.wide if program.objective.measure == MSE else program.small
    if correction:
        mul(second_order, user.filter_step, user.step_gain)
    mix(user.filter_step, 1, user.exact_filter if program.objective.measure == MSE else user.gain, -1, user.filter)
    if correction:
        add(user.filter_step, -correction, second_order)
    if program.objective.measure == MSE:
        mix(program.wide, user.omega, user.filter, 2 * user.omega, user.filter_step)
        h_mul(user.rhs, user.filter, program.wide)
        return
    user.omega_step = exact_omega(program, user) - user.omega
    mix(user.rhs, user.omega, user.filter, user.omega, user.filter_step)
    add(user.rhs, user.omega_step, user.gain)


cdef inline void follow_term(Program* program, User* user) noexcept nogil:
    """Find the steps of the term's unknowns that go with the step in X."""
    cdef Mat change = program.wide if program.objective.measure == MSE else program.small
    mul(user.step_gain, user.cone.primal_step, user.gain)
    mul(change, user.filter, user.step_gain)
    add(user.filter_step, -1, change)
    if program.objective.measure != MSE:
        make_hermitian(user.filter_step)
    if program.objective.offset:
        user.omega_step -= user.omega * trace(user.step_gain) / user.rate


cdef inline double term_reach(Program* program, User* user, double step) noexcept nogil:
    """Shorten a step so that Γ and ω stay positive. Γ has the null space of A, which is lifted for the test."""
    if program.objective.measure == MSE:
        return step
    copy(program.other_small, user.filter)
    shift(program.other_small, 1e-12 * (trace(user.filter) + trace(user.gain)) + 1e-300)
    step = _reach(program.other_small, user.filter_step, step, program.small)
    return scalar_reach(user.omega, user.omega_step, step)
