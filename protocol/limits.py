"""How large a message may be."""

MAX_ANTENNAS = 64
MAX_PRIMARIES = 3000
MAX_NAME_LENGTH, MAX_PROBLEM_LENGTH, MAX_ERROR_LENGTH = 64, 200, 4000  # characters
MAX_BYTES = 1280 * 1024  # the status of a station with that many antennas and primaries, and 16 users
FIRST_RELEASE_BYTES = 128 * 1024  # all that agents of the first release take. Only a station needs more
EXCERPT_BYTES = FIRST_RELEASE_BYTES // 2


def status_bytes(antennas: int, users: int, primaries: int) -> int:
    """Return a bound on the size of a link's status, which is its largest message."""
    return 16 * antennas**2 * (users + 1) + 18 * primaries + 2048
