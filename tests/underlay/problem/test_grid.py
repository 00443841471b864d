"""The rule in docs/safety.md for the radius that covers a primary's cell."""

import numpy as np

import underlay


def channels(points):
    """Return G, (points, 4, 2, 4): free space, from arrays 100 m away, with a wavelength of 0.1 m."""
    angles = np.array([0.3, 1.9, 3.3, 4.9])
    outward = np.exp(1j * angles)[:, None]
    antennas = outward * (100 + 0.05j * np.arange(4))  # positions in the plane, as complex numbers
    distances = abs((points[:, None] + 0.05 * np.arange(2))[:, None, :, None] - antennas[:, None, :])
    return 100 / distances * np.exp(-2j * np.pi * distances / 0.1)


def square(half_side, count):
    side = np.linspace(-half_side, half_side, count)
    return (side[:, None] + 1j * side).ravel()


def test_a_grid_protects_only_its_points_unless_each_radius_covers_its_cell():
    grid = square(20, 3)
    centres, cells = channels(grid), np.array([channels(point + square(10, 11)) for point in grid])
    overlap = np.linalg.norm(cells @ centres[:, None].conj().swapaxes(-1, -2), "nuc", axis=(-2, -1))
    powers = (abs(cells) ** 2).sum(axis=(-2, -1)) + (abs(centres) ** 2).sum(axis=(-2, -1))[:, None]
    radii = np.sqrt((powers - 2 * overlap).clip(0)).max(axis=1)
    between = np.random.default_rng(0).standard_normal((4, 4, 2, 8)).view(complex)
    everywhere = channels(square(30, 121))

    def peak_load(epsilon):
        network = underlay.Snapshot(
            between, centres, epsilon=epsilon, noise_power=0.1, max_power=1, interference_limit=0.01
        )
        result = underlay.solve(network, underlay.Options(search="off", tol=1e-3))
        return np.einsum("xklm,kmn,xkln->x", everywhere, result.Q, everywhere.conj()).real.max() / 0.01

    assert peak_load(0 * radii) > 2
    assert peak_load(radii) <= 1
