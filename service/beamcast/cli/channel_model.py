"""A small-cell model for the demo and the load test. Powers are in watts."""

import numpy as np
from numpy.typing import NDArray

NOISE_POWER = 4e-13  # −94 dBm
_PATH_LOSS_DB = (105, 120)
_DIRECT_SHARE = 0.5
_GROUP_WIDTH, _SECTOR_WIDTH = np.deg2rad(20), np.deg2rad(120)


def steering(bearings: NDArray[np.float64], antennas: int) -> NDArray[np.complex128]:
    """The direct path from a half-wavelength line array, a row for each bearing from broadside in radians."""
    return np.exp(1j * np.pi * np.outer(np.sin(bearings), np.arange(antennas)))


class Cell:
    """Groups of users about their own bearings, on Rician channels whose scattered part drifts from slot to slot."""

    def __init__(self, antennas: int, groups: int, group_size: int, seed: int, correlation: float = 0.995) -> None:
        self._random, self._correlation, users = np.random.default_rng(seed), correlation, groups * group_size
        self.groups: list[list[int]] = np.arange(users).reshape(groups, group_size).tolist()
        centres = _SECTOR_WIDTH * ((np.arange(groups) + 0.5) / groups - 0.5)
        bearings = np.repeat(centres, group_size) + _GROUP_WIDTH * self._random.uniform(-0.5, 0.5, users)
        self._direct = steering(bearings, antennas)
        self._amplitudes = 10 ** (-self._random.uniform(*_PATH_LOSS_DB, (users, 1)) / 20)
        self._scattered = self._rayleigh()

    def _rayleigh(self) -> NDArray[np.complex128]:
        users, antennas = self._direct.shape
        return self._random.normal(0, 0.5**0.5, (users, 2 * antennas)).view(complex)

    def next_slot(self) -> NDArray[np.complex64]:
        self._scattered = self._correlation * self._scattered + (1 - self._correlation**2) ** 0.5 * self._rayleigh()
        fading = _DIRECT_SHARE**0.5 * self._direct + (1 - _DIRECT_SHARE) ** 0.5 * self._scattered
        return (self._amplitudes * fading).astype(np.complex64)
