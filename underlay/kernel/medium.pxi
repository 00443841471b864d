# The twin of the class in underlay/central/medium.py, which says what each method does.

cdef struct Receiver:
    Objective objective
    int user_antennas
    Mat direct, incoming, outgoing
    Mat of_users  # the first of its users' covariances
    cnp.npy_int64* hears
    cnp.npy_int64* disturbs
    Py_ssize_t heard, disturbed
    double noise_power, utility
    bint stale, due


cdef class Medium:
    cdef list _kept  # the arrays that the receivers point into
    cdef list _pricers
    cdef Receiver* _receivers
    cdef Py_ssize_t _links
    cdef Mat _sent, _prices, _interference
    cdef Arena _scratch

    def __cinit__(self, slices, objectives, pricers):
        cdef Receiver* receiver
        receive, transmit = slices[0].steps[len(slices[0].steps) - 1].direct.shape
        self._links, self._kept, self._pricers = len(slices), [tuple(objectives)], list(pricers)
        self._sent = matrix_of(self._keep(complexes(numpy.zeros((self._links, transmit, transmit)), 3)))
        self._prices = matrix_of(self._keep(complexes(numpy.zeros((self._links, receive, receive)), 3)))
        self._interference = matrix_of(self._keep(complexes(numpy.zeros((self._links, receive, receive)), 3)))
        self._receivers = <Receiver*> doubles(self._keep(new_zeros(self._links * sizeof(Receiver) // 8 + 1)))
        open_arena(&self._scratch, room_for(12, Mat(NULL, receive, transmit)))
        for link, known in enumerate(slices):
            channels, receiver = known.steps[len(known.steps) - 1], &self._receivers[link]
            receiver.heard, receiver.disturbed = len(known.hears), len(known.disturbs)
            receiver.direct = self._blocks(channels.direct[None], 1)
            receiver.incoming = self._blocks(channels.incoming, receiver.heard)
            receiver.outgoing = self._blocks(channels.outgoing, receiver.disturbed)
            receiver.hears, receiver.disturbs = self._indices(known.hears), self._indices(known.disturbs)
            receiver.noise_power, receiver.stale, receiver.due = known.noise_power, True, True
            receiver.objective, receiver.user_antennas = objective_of(objectives[link].compiled), known.user_antennas
            require(0 < receiver.objective.users * receiver.user_antennas <= receive)
            receiver.of_users = matrix_of(self._keep(numpy.zeros((receiver.objective.users, transmit, transmit), complex)))

    def __dealloc__(self):
        close_arena(&self._scratch)

    def hear(self, Py_ssize_t link, covariances):
        cdef cnp.ndarray array = complexes(covariances, 3)
        cdef Receiver* receiver = self._receiver(link)
        cdef Py_ssize_t j
        cdef Mat first = square_of(array, self._sent.rows)
        require(length(array) == receiver.objective.users)
        clear(layer(self._sent, link))
        for j in range(receiver.objective.users):
            copy(layer(receiver.of_users, j), layer(first, j))
            add(layer(self._sent, link), 1, layer(first, j))
        receiver.stale = True
        for j in range(receiver.disturbed):
            self._receivers[receiver.disturbs[j]].stale = True

    def wake(self, Py_ssize_t link):
        self._receiver(link).due = True

    def inputs(self, Py_ssize_t link):
        cdef Receiver* receiver = self._receiver(link)
        cdef Arena arena = self._scratch
        cdef Py_ssize_t j
        self._measure(link)
        for j in range(receiver.disturbed):
            self._measure(receiver.disturbs[j])
        if not receiver.due:
            return None
        receiver.due = False
        cdef cnp.ndarray measured = new_square(self._prices.rows), slope = new_square(self._sent.rows)
        copy(matrix_of(measured), layer(self._interference, link))
        _gradient(matrix_of(slope), receiver.outgoing, self._prices, receiver.disturbed, receiver.disturbs, &arena)
        return measured, slope

    def utility(self):
        cdef double total = 0
        cdef Py_ssize_t link
        for link in range(self._links):
            self._measure(link)
            total += self._receivers[link].utility
        return total

    cdef int _measure(self, Py_ssize_t link) except -1:
        cdef Receiver* receiver = &self._receivers[link]
        cdef Mat measured = layer(self._interference, link)
        cdef Arena arena = self._scratch
        cdef Py_ssize_t j
        cdef cnp.ndarray array
        if not receiver.stale:
            return 0
        _interference(measured, receiver.incoming, self._sent, receiver.heard, receiver.hears, receiver.noise_power, &arena)
        receiver.utility = _link_price(
            layer(self._prices, link), &receiver.objective, receiver.direct, receiver.of_users, measured,
            receiver.user_antennas, arena,
        )
        if self._pricers[link] is not None:
            array = new_square(measured.rows)
            copy(matrix_of(array), measured)
            array = complexes(self._pricers[link](array), 2)
            copy(layer(self._prices, link), square_of(array, measured.rows))
        receiver.stale, receiver.due = False, True
        for j in range(receiver.heard):
            self._receivers[receiver.hears[j]].due = True
        return 0

    cdef Receiver* _receiver(self, Py_ssize_t link) except NULL:
        require(0 <= link < self._links)
        return &self._receivers[link]

    cdef cnp.ndarray _keep(self, cnp.ndarray array):
        self._kept.append(array)
        return array

    cdef Mat _blocks(self, object given, Py_ssize_t count) except *:
        cdef cnp.ndarray array = self._keep(complexes(given, 3))
        cdef Mat first = matrix_of(array)
        require(length(array) == count and first.rows == self._prices.rows and first.columns == self._sent.rows)
        return first

    cdef cnp.npy_int64* _indices(self, tuple links) except NULL:
        for link in links:
            self._receiver(link)
        return <cnp.npy_int64*> doubles(self._keep(as_array(links, cnp.NPY_INT64, 1)))
