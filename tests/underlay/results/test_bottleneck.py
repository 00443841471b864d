"""Checks the advice on which link to remove, by removing each link in turn."""

from dataclasses import replace

import numpy as np
import pytest

from underlay import Options, generate, solve

LINKS = 5


def gains_of_the_advice(seed, antennas):
    """Return the gain in the common share, of the best removal's: by multipliers, without, and by chance."""
    snapshot = generate("c2", LINKS, seed, antennas=antennas)
    targets = np.random.default_rng(seed).uniform(6, 14, LINKS)  # beyond any four of the links

    def solved(removed):
        kept = targets * (np.arange(LINKS) != removed)
        return solve(snapshot.replace(min_rate=kept), Options(objective="power", search="off"))

    whole = solved(None)
    gains = np.array([solved(k).target_share for k in range(LINKS)]) - whole.target_share
    gains /= gains.max()
    return gains[whole.bottleneck], gains[replace(whole, rate_multipliers=None).bottleneck], gains.mean()


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_link_that_is_named_is_a_good_one_to_remove():
    found = np.array(
        [gains_of_the_advice(seed, each) for each in ((3, 1, 2), (2, 2, 2)) for seed in range(30)]
    )
    by_multipliers, without, by_chance = found.mean(axis=0)
    print(f"best {(found == 1).sum(axis=0)[:2]}, mean {found.mean(axis=0)}, least {found.min(axis=0)}")
    assert by_multipliers > 0.9 and without > 0.8 and by_chance < 0.5
