"""Algorithms as a user would write them. Tests use this both as a module and as FILE.py."""

import numpy as np

import underlay


class Selfish(underlay.Algorithm):
    def update(self, link):
        gain = link.direct.conj().swapaxes(-1, -2) @ np.linalg.solve(link.interference, link.direct)
        beam = np.linalg.eigh(gain)[1][..., -1:]
        return link.max_power * beam @ beam.conj().swapaxes(-1, -2)


class Raising(underlay.Algorithm):
    def update(self, link):
        return link.max_power // 0


class Hanging(underlay.Algorithm):
    """Link 0 spins for longer than a short lease."""

    timeout_s = 1.0

    def update(self, link):
        while link.index == 0:
            pass
        return link.covariance
