# What makes a candidate differ from its parent. underlay/search/stage.py says what each move is.

cdef enum:
    KEEP, START, BEAM, SCATTER, SILENCE, FAVOUR, SOLO


cdef struct Recipe:
    int64_t parent, move, noise_db
    int64_t[3] picks


cdef struct Stage:
    Recipe* recipes
    Py_ssize_t width
    uint64_t seed
    int64_t links
    int cooling
    bint first


cdef Stage stage_of(object given) except *:
    """The recipes are not copied, so `given` has to outlive the result."""
    cdef cnp.ndarray recipes = given.recipes
    require(as_array(recipes, cnp.NPY_INT64, 2) is recipes and cnp.PyArray_DIM(recipes, 1) * 8 == sizeof(Recipe))
    require(given.links > 0 and given.cooling > 0)
    return Stage(<Recipe*> doubles(recipes), length(recipes), given.seed, given.links, given.cooling, given.first)


cdef inline uint64_t scrambled(uint64_t seed, uint64_t number) noexcept nogil:
    cdef uint64_t z = seed + (number + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double uniform(uint64_t seed, uint64_t number) noexcept nogil:
    return (scrambled(seed, number) >> 11) * 2.0 ** -52 - 1


cdef inline uint64_t stream_of(Link* link, Stage* stage, Py_ssize_t candidate) noexcept nogil:
    return scrambled(scrambled(stage.seed, candidate), link.index)


cdef inline bint _picked(Link* link, Stage* stage, Recipe* recipe, int user) noexcept nogil:
    cdef int i
    for i in range(3):
        if recipe.picks[i] % stage.links == link.index and recipe.picks[i] // stage.links % link.users == user:
            return True
    return False


cdef inline bint _jumps(Link* link, Stage* stage, Recipe* recipe, int user) noexcept nogil:
    if recipe.move == KEEP or recipe.move == FAVOUR:
        return False
    return recipe.move == START or recipe.move == SOLO or _picked(link, stage, recipe, user)


cdef double anneal(Link* link, State* state, Stage* stage, Py_ssize_t candidate, int step) noexcept nogil:
    """Set the weights of a step, and return the factor on its noise."""
    cdef Recipe* recipe = &stage.recipes[candidate]
    cdef double heat = 1 - <double> step / stage.cooling
    cdef int user
    for user in range(link.users):
        state.weights[user] = link.objective.weights[user]
        if heat > 0 and recipe.move == START:
            state.weights[user] *= pow(10, heat * uniform(scrambled(stream_of(link, stage, candidate), user + 1), 0))
        elif heat > 0 and (recipe.move == FAVOUR or recipe.move == SOLO) and _picked(link, stage, recipe, user):
            state.weights[user] *= pow(10, heat * (3 if recipe.move == FAVOUR else 1))
    return pow(10, heat * recipe.noise_db / 10) if heat > 0 and recipe.noise_db else 1


cdef bint is_due(Link* link, Stage* stage, Py_ssize_t candidate, int round) noexcept nogil:
    """Say whether the link updates this candidate in this round."""
    cdef int user
    if round < 2:  # first the others have to hear of new beams
        for user in range(link.users):
            if stage.first or _jumps(link, stage, &stage.recipes[candidate], user):
                return False
    return (scrambled(stream_of(link, stage, candidate), 0) ^ round) & 1


cdef void jump(Link* link, State* state, Stage* stage, Py_ssize_t candidate, Arena arena) noexcept nogil:
    """Give the users whom a candidate's move changes their new beams."""
    cdef Recipe* recipe = &stage.recipes[candidate]
    cdef int user, row, i, rows
    cdef bint jumped = stage.first
    cdef uint64_t stream
    cdef Mat beams
    for user in range(link.users):
        if not _jumps(link, stage, recipe, user):
            continue
        beams, stream, jumped = beams_of(link, state, user), scrambled(stream_of(link, stage, candidate), user + 1), True
        clear(beams)
        if recipe.move == SILENCE or (recipe.move == SOLO and not _picked(link, stage, recipe, user)):
            continue
        rows = 1 if recipe.move == BEAM or (recipe.move == START and candidate % 2) else beams.rows
        for row in range(rows):
            for i in range(row * beams.columns, row * beams.columns + link.antennas):
                beams.at[i].real = uniform(stream, 4 * i + 1) + uniform(stream, 4 * i + 2)
                beams.at[i].imag = uniform(stream, 4 * i + 3) + uniform(stream, 4 * i + 4)
        scale(beams, sqrt(link.bounds[link.paths.count] / link.users / dot(beams, beams)))
    if jumped:
        weigh(link, state, arena)
        confine(link, state, link.bounds)
