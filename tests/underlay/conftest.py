"""One network whose sizes all differ, so that no swap of axes can go unseen."""

import shutil
import subprocess

import numpy as np
import pytest

from underlay.importing.loading import understand
from underlay.problem.snapshot import Snapshot


@pytest.fixture(scope="session")
def draw():
    """Return the dense form of a random network."""

    def arrays(K=3, N=2, M=4, P=2, L=5, seed=0):
        random = np.random.default_rng(seed)
        return {
            "H": random.standard_normal((K, K, N, 2 * M)).view(complex)
            * (1 + 2 * np.eye(K))[..., None, None],
            "G": random.standard_normal((P, K, L, 2 * M)).view(complex),
            "epsilon": random.uniform(0.1, 0.3, (P, K)),
            "noise_power": random.uniform(0.5, 1, K),
            "max_power": random.uniform(1, 2, K),
            "interference_limit": random.uniform(1, 2, P),
        }

    return arrays


@pytest.fixture
def case(draw):
    return draw()


@pytest.fixture(scope="session")
def same():
    """Assert that a snapshot is the one that these arrays give."""

    def check(snapshot, arrays, rtol=0.0):
        for name, wanted in vars(Snapshot(**arrays)).items():
            found = getattr(snapshot, name)
            assert np.shape(found) == np.shape(wanted), name
            if wanted is not None:
                np.testing.assert_allclose(found, wanted, rtol=rtol, err_msg=name)

    return check


@pytest.fixture(scope="session")
def read():
    """`load` without its warnings."""
    return lambda *arguments, **settings: understand(*arguments, **settings).snapshot


@pytest.fixture(scope="session")
def cells():
    """Return an array's matrices as a cell array."""

    def convert(array):
        table = np.empty(array.shape[:-2], object)
        for index in np.ndindex(table.shape):
            table[index] = array[index]
        return table

    return convert


@pytest.fixture(scope="session")
def octave():
    """Run a script in real Octave, in a folder."""
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")

    def run(script, folder):
        command = ["octave-cli", "--no-init-file", "--no-history", "--eval", script]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return run
