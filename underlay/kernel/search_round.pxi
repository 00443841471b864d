# One round of some links, as Python sees it. search.pyi gives the shapes.

cdef struct Board:
    # Each link's word on each candidate: for each stream of each user, its beam and its row of the price's root.
    float* words
    Py_ssize_t width, size  # candidates, and the floats of one word
    double* units  # for each seat: of the beams, and of the roots


cdef Board board_of(cnp.ndarray words, cnp.ndarray units) except *:
    require(as_array(words, cnp.NPY_COMPLEX64, 4) is words and as_array(units, cnp.NPY_FLOAT64, 2) is units)
    require((<object> units).shape == (length(words), 2))
    cdef Py_ssize_t size = 2 * cnp.PyArray_DIM(words, 2) * cnp.PyArray_DIM(words, 3)
    return Board(<float*> doubles(words), cnp.PyArray_DIM(words, 1), size, doubles(units))


cdef extern from *:
    """
    /* out += gain v vᴴ in the lower triangle, where v = H wordᴴ, or v = Hᴴ wordᴴ if `back`. H is (n, m). */
    static UNROLLED void sized_outer(double* __restrict out, double* __restrict v, double gain, const double* h,
                                     const float* word, int n, int m, int back) {
        int size = back ? m : n, inner = back ? n : m;
        for (int i = 0; i < size; i++) {
            double real = 0, imaginary = 0;
            for (int k = 0; k < inner; k++) {
                const double* x = h + 2 * (back ? k * m + i : i * m + k);
                double conjugate = back ? -x[1] : x[1];
                real += x[0] * word[2 * k] + conjugate * word[2 * k + 1];
                imaginary += conjugate * word[2 * k] - x[0] * word[2 * k + 1];
            }
            v[2 * i] = real, v[2 * i + 1] = imaginary;
            real *= gain, imaginary *= gain;
            for (int j = 0; j <= i; j++) {
                out[2 * (i * size + j)] += real * v[2 * j] + imaginary * v[2 * j + 1];
                out[2 * (i * size + j) + 1] += imaginary * v[2 * j] - real * v[2 * j + 1];
            }
        }
    }
    static UNROLLED void add_outer(void* out, double* v, double gain, const void* h, const float* word,
                                   int n, int m, int back) {
        int k = 0, floats = 2 * (back ? n : m);
        while (k < floats && word[k] == 0) k++;
        if (k == floats) return;  /* most streams carry nothing */
        if (n == 2 && m == 2) sized_outer(out, v, gain, h, word, 2, 2, back);
        else if (n == 4 && m == 4) sized_outer(out, v, gain, h, word, 4, 4, back);
        else if (n == 2 && m == 4) sized_outer(out, v, gain, h, word, 2, 4, back);
        else sized_outer(out, v, gain, h, word, n, m, back);
    }
    """
    void add_outer(void*, double*, double, void*, float*, int, int, bint) noexcept nogil


cdef inline void mirror(Mat a) noexcept nogil:
    """Fill in a Hermitian matrix from its lower triangle."""
    cdef int i, j
    for i in range(a.rows):
        a.at[i * (a.rows + 1)].imag = 0
        for j in range(i):
            a.at[j * a.rows + i] = a.at[i * a.rows + j].conjugate()


cdef inline void write_part(float* word, int row_length, Mat part, double unit) noexcept nogil:
    cdef int row, i
    cdef double* entries = <double*> part.at
    cdef double factor = 1 / unit
    for row in range(part.rows):
        for i in range(2 * part.columns):
            word[2 * row * row_length + i] = <float> (entries[2 * row * part.columns + i] * factor)


cdef void play_candidate(Link* link, Stage* stage, Py_ssize_t candidate, int round, double* tariffs, Board* heard,
                         Board* said, double* scores, Arena arena) noexcept nogil:
    cdef int n = link.direct.rows, m = link.direct.columns, places = link.incoming.rows // n, j, user
    cdef State state = state_of(link, candidate, &arena)
    cdef int rows = places * link.streams, row
    cdef double* scratch = new_reals(&arena, 2 * (m + n))
    cdef Mat others = new_matrix(&arena, m, m), noisy = new_matrix(&arena, link.streams, n)
    cdef double noise = anneal(link, &state, stage, candidate, round // 2)
    cdef int64_t seat
    cdef float* word
    for user in range(link.users):
        mix(layer(state.outside, user), noise, layer(link.floors, user), 0, layer(link.floors, user))
        for j in range(link.hears):
            seat = link.seats[1 + j]
            word = heard.words + (seat * heard.width + candidate) * heard.size
            for row in range(rows):
                add_outer(layer(state.outside, user).at, scratch, heard.units[2 * seat] * heard.units[2 * seat],
                          rows_of(link, layer(link.incoming, j), user).at, word + 2 * row * (m + n), n, m, False)
        mirror(layer(state.outside, user))
    if round == 0:
        jump(link, &state, stage, candidate, arena)
    factor_noises(link, &state, arena)
    cdef bint due = is_due(link, stage, candidate, round)
    if round % 2 == 0 or not due:
        measure(link, &state, round % 2 == 0, arena)
    if round % 2 == 0:
        scores[0], scores[1] = state.value, 0
        for user in range(link.users):
            mul(noisy, layer(state.roots, user), layer(link.floors, user))
            scores[1] += noise * dot(noisy, layer(state.roots, user))
        memcpy(scores + 2, state.loads, link.shared * sizeof(double))
        copy(layer(link.valued, candidate), state.beams)
    if due:
        clear(others)
        for j in range(link.reaches):
            seat = link.seats[1 + link.hears + j]
            word = heard.words + (seat * heard.width + candidate) * heard.size + 2 * m
            for user in range(places):
                for row in range(user * link.streams, (user + 1) * link.streams):
                    add_outer(others.at, scratch, heard.units[2 * seat + 1] * heard.units[2 * seat + 1],
                              rows_of(link, layer(link.outgoing, j), user).at, word + 2 * row * (m + n), n, m, True)
        mirror(others)
        memcpy(state.multipliers, tariffs, link.shared * sizeof(double))
        respond(link, &state, others, arena)
        measure(link, &state, False, arena)
    seat = link.seats[0]
    word = said.words + (seat * said.width + candidate) * said.size
    write_part(word, m + n, state.beams, said.units[2 * seat])
    write_part(word + 2 * m, m + n, Mat(state.roots.at, link.users * link.streams, n), said.units[2 * seat + 1])


cdef class Compiled:
    cdef Link link
    cdef Py_ssize_t width, last_seat
    cdef tuple kept  # all that `link` points into

    def __cinit__(self, own):
        cdef Link* link = &self.link
        cdef cnp.ndarray direct = complexes(own.direct, 3), floors = complexes(own.floors, 3)
        cdef cnp.ndarray incoming = complexes(own.incoming, 3), outgoing = complexes(own.outgoing, 3)
        cdef cnp.ndarray nominal = complexes(own.nominal, 3), shapes = complexes(own.shapes, 3)
        cdef cnp.ndarray seats = as_array(own.seats, cnp.NPY_INT64, 1), bounds = as_array(own.bounds, cnp.NPY_FLOAT64, 1)
        cdef cnp.ndarray ceilings = reals(own.ceilings, length(bounds))
        cdef cnp.ndarray beams = own.beams, valued = own.valued, multipliers = own.multipliers
        cdef cnp.ndarray aims = own.aims, loads = own.loads, bends = own.bends
        cdef int n = matrix_of(direct).rows, m = matrix_of(direct).columns
        link.index, link.objective, link.antennas = own.index, objective_of(own.objective.compiled), own.antennas
        link.users, link.streams, link.direct = link.objective.users, min(n, m), matrix_of(direct)
        link.incoming, link.hears = matrix_of(incoming), length(incoming)
        link.outgoing, link.reaches = matrix_of(outgoing), length(outgoing)
        link.paths, link.nominal, link.shapes = paths_of(<tuple> own.paths, m), square_of(nominal, m), square_of(shapes, m)
        link.shared, link.limits, link.bounds = own.shared, link.paths.count + 1, doubles(bounds)
        link.floors, link.seats, link.ceilings = square_of(floors, n), <int64_t*> doubles(seats), doubles(ceilings)
        link.beams, link.valued, link.aims = matrix_of(beams), matrix_of(valued), matrix_of(aims)
        link.multipliers, link.loads, link.bends = doubles(multipliers), doubles(loads), doubles(bends)
        self.width, self.last_seat = length(beams), max(seats.tolist())
        require(length(direct) == length(floors) == link.users and 0 < link.antennas <= m)
        require(link.users * n <= link.incoming.rows == link.outgoing.rows and link.incoming.rows % n == 0)
        require(link.incoming.columns == link.outgoing.columns == m and min(seats.tolist()) >= 0)
        require(length(nominal) == length(shapes) == link.paths.count == length(bounds) - 1 >= link.shared >= 0)
        require(length(seats) == 1 + link.hears + link.reaches)
        require(complexes(beams, 3) is beams and complexes(valued, 3) is valued and complexes(aims, 3) is aims)
        require(own.beams.shape == own.valued.shape == own.aims.shape == (self.width, link.users * link.streams, m))
        require(own.multipliers.shape == own.loads.shape == (self.width, link.limits))
        require(own.bends.shape == (self.width, link.paths.count, 2))
        for array in (multipliers, loads, bends):
            require(as_array(array, cnp.NPY_FLOAT64, array.ndim) is array)
        self.kept = own.objective, own.paths, direct, floors, incoming, outgoing, nominal, shapes, seats, bounds
        self.kept += ceilings, beams, valued, aims, multipliers, loads, bends


def play(list links, stage, int round, tariffs, heard, said, units, cnp.ndarray scores, Py_ssize_t first, Py_ssize_t end):
    cdef Stage own = stage_of(stage)
    cdef Board read = board_of(heard, units), written = board_of(said, units)
    cdef cnp.ndarray prices = as_array(tariffs, cnp.NPY_FLOAT64, 2)
    cdef Py_ssize_t count = len(links), shared = cnp.PyArray_DIM(prices, 1), k, candidate
    cdef Compiled member
    cdef Arena arena
    require(0 <= first <= end <= own.width == length(prices) == read.width and heard.shape == said.shape)
    require(as_array(scores, cnp.NPY_FLOAT64, 3) is scores and (<object> scores).shape == (count, own.width, 2 + shared))
    for member in links:
        require(member.width == own.width and member.link.shared == shared and member.last_seat < length(units))
        require(read.size == 2 * member.link.incoming.rows // member.link.direct.rows * member.link.streams
                * (member.link.direct.rows + member.link.direct.columns))
    open_arena(&arena, 4096 + count)
    cdef Link** members = <Link**> new_reals(&arena, count)
    for k in range(count):
        members[k] = &(<Compiled> links[k]).link
    cdef double* out = doubles(scores)
    cdef double* watts = doubles(prices)
    with nogil:
        for k in range(count):
            for candidate in range(first, end):
                play_candidate(members[k], &own, candidate, round, watts + candidate * shared, &read, &written,
                               out + (k * own.width + candidate) * (2 + shared), arena)
    close_arena(&arena)
