# All that the kernel knows of an objective. underlay/problem/objectives/base.py states the formulas.

cdef enum Measure:
    MSE, RATE


cdef struct Aim:
    # A user's target adds the term y (1 − (a / rate)^β) / β. These are y, a and β. Without a target, y is 0.
    double multiplier, rate, steepness


cdef struct Objective:
    # A user's term is its weight times its measure or, with an offset, times log(measure + offset).
    Measure measure
    double offset
    int users
    double* weights
    Aim* aims


cdef Objective objective_of(tuple given) except *:
    """Read an objective's `compiled`. Its arrays are not copied, so it has to outlive the result."""
    cdef cnp.ndarray weights = given[2], aims = given[3]
    require(as_array(weights, cnp.NPY_FLOAT64, 1) is weights and (given[0] == RATE or not given[1]))
    require(as_array(aims, cnp.NPY_FLOAT64, 2) is aims and aims.size == 3 * length(weights))
    return Objective(given[0], given[1], length(weights), doubles(weights), <Aim*> doubles(aims))


cdef inline double term(Objective* objective, double weight, double measure) noexcept nogil:
    return weight * (log(measure + objective.offset) if objective.offset else measure)


cdef inline double marginal_weight(Objective* objective, double weight, double measure) noexcept nogil:
    return weight / (measure + objective.offset) if objective.offset else weight
