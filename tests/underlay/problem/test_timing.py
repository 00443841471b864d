"""Numbers that no run could keep time by."""

import pytest

from underlay import InputError, Timing
from underlay.problem.ageing import max_age


@pytest.mark.parametrize("name", ["duration_s", "lease_s", "step_interval_s", "drift", "sample_rate"])
def test_an_absurd_number_is_refused_by_name(name):
    with pytest.raises(InputError, match=name.removesuffix("_s") + " is 1e\\+300"):
        Timing(air="samples", **{name: 1e300})


def test_the_faintest_drift_still_gives_an_age():
    assert max_age(1e-320) > 1e9
