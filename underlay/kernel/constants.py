"""The numbers that compiled functions share with their twins in NumPy."""

# Rounding blurs a null to about 1e-16 of a path's largest gain. A link leaves this share of that gain unused,
# so that its covariance fits the budget in any careful check, and not just in its own.
MARGIN = 4e-15
SHRINK = 1 - 1e-12  # what is scaled into a limit is scaled by this as well, against rounding
MAX_COMPILED = 24  # antennas: with more, LAPACK finds eigenvalues sooner than the kernel does

# The terms of rate targets.
RATE_OFFSET = 1e-12  # nats: added to a rate that is divided by
SWING = 4.0  # the most by which (aim / rate)^β differs from 1, in a price or in a step of the multiplier

# The adaptive budget rule.
BUDGET_FLOOR = 1e-4  # of an equal share: what a link keeps, so that it can return
MAX_RATE = 2.0
# A link that two primaries bind by turns sees prices that jump, and its budgets would swing for ever.
# So after this many turns back, each further one lowers the link's largest rate.
FREE_FLIPS, COOLING = 100, 0.95
MIN_PRICE = 1e-12  # a slack budget has price zero, which has no logarithm

# A candidate's update in the search.
MAX_BEND = (
    5.0  # how much dearer than its nominal load an estimate's may get: more would trap a beam in a null
)
SETTLED = 0.2  # a load this near its limit needs no second pass
MOMENTUM = 0.6
SAME_BEAM, SAME_COURSE = 0.95, 0.3  # cosines: between two best responses, and between two steps
