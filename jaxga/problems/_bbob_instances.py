"""The random numbers that make a BBOB instance: the same as COCO's, for any size."""

from __future__ import annotations

import math

import numpy as np

_MODULUS = 2**31 - 1
_SLOTS = 32


def uniforms(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator, with Bays and Durham's shuffle."""
    states = [seed]
    for _ in range(_SLOTS + 8 + count):
        states.append(states[-1] * 16807 % _MODULUS)
    table = states[_SLOTS + 8 : 8 : -1]
    drawn = [table[0]]
    for state in states[_SLOTS + 9 :]:
        slot = drawn[-1] // (1 + _MODULUS // _SLOTS + 1)
        drawn.append(table[slot])
        table[slot] = state
    return np.array(drawn[1:]) / _MODULUS


def normals(count: int, seed: int) -> np.ndarray:
    """By Box and Muller's method."""
    radii, angles = uniforms(2 * count, seed).reshape(2, count)
    return np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles)


def rotation(n: int, seed: int) -> np.ndarray:
    """Normal columns, made orthonormal in turn."""
    q, r = np.linalg.qr(normals(n * n, seed).reshape(n, n).T)
    return q * np.sign(np.diag(r))


def location(n: int, seed: int) -> np.ndarray:
    x = 8 * np.floor(1e4 * uniforms(n, seed)) / 1e4 - 4
    return np.where(x == 0, -1e-5, x)


def optimum(seed: int) -> float:
    """A Cauchy number, to two decimals."""
    hundredths = math.floor(1e4 * normals(1, seed)[0] / normals(1, seed + 1)[0] + 0.5)
    return min(max(hundredths / 100, -1000.0), 1000.0)


def peaks(n: int, seed: int, count: int) -> dict[str, np.ndarray]:
    """Gallagher's peaks, the highest first: their places, heights and widths along each axis."""
    first_condition, reach = (1000**0.5, 5) if count == 101 else (1000, 4.9)
    places = reach * (2 * uniforms(n * count, seed).reshape(count, n) - 1)
    places[0] *= 0.8
    conditions = np.r_[first_condition, 1000 ** (uniforms(count - 1, seed).argsort() / (count - 2))]
    orders = np.array([uniforms(n, seed + 1000 * peak).argsort() for peak in range(count)])
    return {
        "places": places,
        "heights": np.r_[10, np.linspace(1.1, 9.1, count - 1)],
        "narrowness": conditions[:, None] ** (orders / (n - 1) - 0.5),
    }
