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
#
# A target's term has ω = y (aim / rate)^β / rate. With α = 1 + β, the equation that is linearised is
# ω^(1/α) · rate = constant, so that dω = α ω ((ω_exact / ω)^(1/α) − 1 − ⟨G, dX⟩ / rate). α = 1 is the logarithm.

cdef inline double term_scale(Objective* objective, int user, double largest_snr) noexcept nogil:
    """Return the order of what a user's terms can gain."""
    return objective.weights[user] * min(largest_snr / (objective.offset or 1), 1) + objective.aims[user].multiplier


cdef void evaluate_term(Program* program, User* user) noexcept nogil:
    cdef Mat x = user.cone.primal
    cdef int i, j, r = x.rows
    cdef Term* term
    cdef double rate = 0
    mul(program.wide, user.direct, x)
    if user.terms[user.term_count - 1].steepness >= 0:
        mul_h(program.received, program.wide, user.direct)
        rate = _rate(program.received, program.streams)
    mul_h(program.received, program.wide, user.direct)
    shift(program.received, 1)
    factor(program.received, 1)
    for i in range(user.term_count):
        term = &user.terms[i]
        term.rate = rate + term.offset
        copy(term.exact_filter, user.direct)
        if term.measure == MSE:
            divide(program.received, term.exact_filter)
            h_mul(user.gain, user.direct, term.exact_filter)
        else:
            whiten(program.received, term.exact_filter)
            h_mul(user.gain, term.exact_filter, term.exact_filter)
    for i in range(r):
        for j in range(r):
            user.slope.at[i * r + j] = user.cost.at[i * r + j] + times(
                user.proximal[i] * user.proximal[j], x.at[i * r + j]
            )


cdef inline double exact_omega(Term* term) noexcept nogil:
    if term.steepness < 0:
        return term.weight
    return term.weight / term.rate * (pow(term.aim / term.rate, term.steepness) if term.steepness else 1)


cdef inline double start_term(Program* program, User* user) noexcept nogil:
    """Give the terms' unknowns their first values, and return the trace of their gradient."""
    cdef double slope = 0
    cdef Term* term
    cdef int i
    evaluate_term(program, user)
    for i in range(user.term_count):
        term = &user.terms[i]
        term.omega, term.omega_step = term.weight if term.steepness < 0 else term.weight / term.rate, 0
        copy(term.filter, term.exact_filter if term.measure == MSE else user.gain)
        slope += term.omega * dot(term.exact_filter, term.exact_filter)
    return slope


cdef inline void subtract_terms(Program* program, User* user, Mat gradient) noexcept nogil:
    cdef int i
    for i in range(user.term_count):
        h_mul(program.other_small, user.terms[i].exact_filter, user.terms[i].exact_filter)
        add(gradient, -exact_omega(&user.terms[i]), program.other_small)


cdef inline void add_term_curvature(Program* program, User* user, double* block) noexcept nogil:
    """Add 2 w Tr{Fᴴ F dX G dX}, or ω Tr{Γ dX G dX} and for a curved term also α ω ⟨G, dX⟩² / rate."""
    cdef Term* term
    cdef int i
    for i in range(user.term_count):
        term = &user.terms[i]
        if term.measure == MSE:
            h_mul(program.small, term.filter, term.filter)
            add_curvature(block, program.size, 2 * term.omega, program.small, user.gain, True)
            continue
        add_curvature(block, program.size, term.omega, term.filter, user.gain, True)
        if term.steepness >= 0:
            pack(program.vector, user.gain)
            add_square(block, program.size, (1 + term.steepness) * term.omega / term.rate, program.vector, user.gain.rows ** 2)


cdef inline void aim_term(Program* program, User* user, double correction) noexcept nogil:
    """Begin the user's right side with the terms' gradient after a step in which X stays where it is."""
    cdef Mat second_order
    cdef Term* term
    cdef double alpha
    cdef int i
    clear(user.rhs)
    for i in range(user.term_count):
        term = &user.terms[i]
        second_order = program.wide if term.measure == MSE else program.small
        if correction:
            mul(second_order, term.filter_step, user.step_gain)
        mix(term.filter_step, 1, term.exact_filter if term.measure == MSE else user.gain, -1, term.filter)
        if correction:
            add(term.filter_step, -correction, second_order)
        if term.measure == MSE:  # always the first term
            mix(program.wide, term.omega, term.filter, 2 * term.omega, term.filter_step)
            h_mul(user.rhs, term.filter, program.wide)
            continue
        if term.steepness > 0:
            alpha = 1 + term.steepness
            term.omega_step = alpha * term.omega * (
                pow(term.weight / (term.aim * term.omega), 1 / alpha) * term.aim / term.rate - 1
            )
        else:
            term.omega_step = exact_omega(term) - term.omega
        add(user.rhs, term.omega, term.filter)
        add(user.rhs, term.omega, term.filter_step)
        add(user.rhs, term.omega_step, user.gain)


cdef inline void follow_term(Program* program, User* user) noexcept nogil:
    """Find the steps of the terms' unknowns that go with the step in X."""
    cdef Mat change
    cdef Term* term
    cdef int i
    mul(user.step_gain, user.cone.primal_step, user.gain)
    for i in range(user.term_count):
        term = &user.terms[i]
        change = program.wide if term.measure == MSE else program.small
        mul(change, term.filter, user.step_gain)
        add(term.filter_step, -1, change)
        if term.measure != MSE:
            make_hermitian(term.filter_step)
        if term.steepness >= 0:
            term.omega_step -= (1 + term.steepness) * term.omega * trace(user.step_gain) / term.rate


cdef inline double term_reach(Program* program, User* user, double step) noexcept nogil:
    """Shorten a step so that Γ and ω stay positive. Γ has the null space of A, which is lifted for the test."""
    cdef Term* term
    cdef int i
    for i in range(user.term_count):
        term = &user.terms[i]
        if term.measure != MSE:
            copy(program.other_small, term.filter)
            shift(program.other_small, 1e-12 * (trace(term.filter) + trace(user.gain)) + 1e-300)
            step = _reach(program.other_small, term.filter_step, step, program.small)
            step = scalar_reach(term.omega, term.omega_step, step)
    return step


cdef inline void move_terms(User* user, double step) noexcept nogil:
    cdef int i
    for i in range(user.term_count):
        add(user.terms[i].filter, step, user.terms[i].filter_step)
        user.terms[i].omega += step * user.terms[i].omega_step
