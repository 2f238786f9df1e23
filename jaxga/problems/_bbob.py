"""The 24 noiseless BBOB functions.

Names follow Hansen, Finck, Ros and Auger (2009): R and Q are rotations, and z is the point after
its transformations. Each formula leaves out the optimum's value, which `_formula` adds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import whole_number
from jaxga._core.instance import Instance
from jaxga.problems import _bbob_instances as draw
from jaxga.problems._base import Problem, _cube

Data = dict[str, Array]
Formula = Callable[[Array, Data], Array]

_SCHWEFEL_BEST = 4.2096874637
_LUNACEK_BEST = 2.5
# Beyond this, COCO's seeds overflow 32 bits.
_MOST_INSTANCES = 200_000


def _ramp(x: Array, top: float) -> Array:
    """Factors from 1 to `top`, evenly spaced in the logarithm."""
    return jnp.asarray(top ** np.linspace(0, 1, len(x)), float)


def _turned(matrix: Array, x: Array) -> Array:
    return jnp.matmul(matrix, x, precision="highest")


def _rotated(x: Array, data: Data) -> Array:
    return _turned(data["R"], x - data["best"])


def _conditioned(x: Array, data: Data, condition: float) -> Array:
    return _ramp(x, condition**0.5) * _turned(data["Q"], x)


def _mixed(x: Array, data: Data, condition: float) -> Array:
    return _turned(data["R"], _conditioned(x, data, condition))


def _wavy(x: Array) -> Array:
    """T_osz."""
    log = jnp.log(jnp.where(x == 0, 1, abs(x)))
    waves = jnp.sin(jnp.where(x > 0, 10, 5.5) * log) + jnp.sin(jnp.where(x > 0, 7.9, 3.1) * log)
    return x * jnp.exp(0.049 * waves)


def _lopsided(x: Array, beta: float) -> Array:
    """T_asy."""
    positive = jnp.where(x > 0, x, 1)
    return jnp.where(x > 0, positive ** (1 + jnp.linspace(0, beta, len(x)) * positive**0.5), x)


def _outside(x: Array, bound: float = 5) -> Array:
    return jnp.sum(jnp.maximum(abs(x) - bound, 0) ** 2)


def _ripples(z: Array) -> Array:
    return 10 * jnp.sum(1 - jnp.cos(2 * jnp.pi * z))


def _valley(z: Array) -> Array:
    return 100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2


def _valley_scale(n: int) -> float:
    return max(1, math.sqrt(n) / 8)


def _sphere(x: Array, data: Data) -> Array:
    return jnp.sum((x - data["best"]) ** 2)


def _ellipsoid(x: Array, data: Data) -> Array:
    return jnp.sum(_ramp(x, 1e6) * _wavy(x - data["best"]) ** 2)


def _rastrigin(x: Array, data: Data) -> Array:
    z = _ramp(x, 10**0.5) * _lopsided(_wavy(x - data["best"]), 0.2)
    return _ripples(z) + jnp.sum(z**2)


def _bueche_rastrigin(x: Array, data: Data) -> Array:
    z = _ramp(x, 10**0.5) * _wavy(x - data["best"])
    z = jnp.where((z > 0) & (np.arange(len(x)) % 2 == 0), 10 * z, z)
    return _ripples(z) + jnp.sum(z**2) + 100 * _outside(x)


def _linear_slope(x: Array, data: Data) -> Array:
    return jnp.sum(_ramp(x, 10) * jnp.maximum(5 - jnp.sign(data["best"]) * x, 0))


def _attractive_sector(x: Array, data: Data) -> Array:
    z = _mixed(x - data["best"], data, 10)
    return _wavy(jnp.sum(jnp.where(z * data["best"] > 0, 100 * z, z) ** 2)) ** 0.9


def _step_ellipsoid(x: Array, data: Data) -> Array:
    smooth = _conditioned(x - data["best"], data, 10)
    steps = jnp.where(abs(smooth) > 0.5, jnp.floor(smooth + 0.5), jnp.floor(10 * smooth + 0.5) / 10)
    bowl = jnp.sum(_ramp(x, 100) * _turned(data["R"], steps) ** 2)
    return 0.1 * jnp.maximum(abs(smooth[0]) / 1e4, bowl) + _outside(x)


def _rosenbrock(x: Array, data: Data) -> Array:
    return _valley(_valley_scale(len(x)) * (x - data["best"]) + 1).sum()


def _rotated_valley(x: Array, data: Data) -> Array:
    return _valley(_valley_scale(len(x)) * _turned(data["Q"], x) + 0.5)


def _rotated_rosenbrock(x: Array, data: Data) -> Array:
    return _rotated_valley(x, data).sum()


def _rotated_ellipsoid(x: Array, data: Data) -> Array:
    return jnp.sum(_ramp(x, 1e6) * _wavy(_rotated(x, data)) ** 2)


def _discus(x: Array, data: Data) -> Array:
    z = _wavy(_rotated(x, data))
    return 1e6 * z[0] ** 2 + jnp.sum(z[1:] ** 2)


def _bent_cigar(x: Array, data: Data) -> Array:
    z = _turned(data["R"], _lopsided(_rotated(x, data), 0.5))
    return z[0] ** 2 + 1e6 * jnp.sum(z[1:] ** 2)


def _sharp_ridge(x: Array, data: Data) -> Array:
    z = _mixed(x - data["best"], data, 10)
    # As in `ioh`, the ridge has a smooth direction for each 40 variables.
    smooth = -(-len(x) // 40)
    return jnp.mean(z[:smooth] ** 2) + 100 * jnp.linalg.norm(z[smooth:]) / np.sqrt(smooth)


def _different_powers(x: Array, data: Data) -> Array:
    return jnp.sqrt(jnp.sum(abs(_rotated(x, data)) ** jnp.linspace(2, 6, len(x))))


def _rotated_rastrigin(x: Array, data: Data) -> Array:
    z = _mixed(_lopsided(_wavy(_rotated(x, data)), 0.2), data, 10)
    return _ripples(z) + jnp.sum(z**2)


def _weierstrass(x: Array, data: Data) -> Array:
    z, k = _mixed(_wavy(_rotated(x, data)), data, 0.01), jnp.arange(12.0)[None]
    # Each cosine is -1 at the optimum.
    waves = 0.5**k * (1 + jnp.cos(2 * jnp.pi * 3**k * (z[:, None] + 0.5)))
    return 10 * waves.sum(axis=1).mean() ** 3 + 10 / len(x) * _outside(x)


def _schaffer(x: Array, data: Data, condition: float) -> Array:
    z = _conditioned(_lopsided(_rotated(x, data), 0.5), data, condition)
    radii = jnp.hypot(z[:-1], z[1:])
    return jnp.mean(radii**0.5 * (1 + jnp.sin(50 * radii**0.2) ** 2)) ** 2 + 10 * _outside(x)


def _griewank_rosenbrock(x: Array, data: Data) -> Array:
    depths = _rotated_valley(x, data)
    return 10 * jnp.mean(depths / 4000 - jnp.cos(depths)) + 10


def _schwefel(x: Array, data: Data) -> Array:
    gaps = 2 * jnp.sign(data["best"]) * x - _SCHWEFEL_BEST
    z = 100 * (_ramp(x, 10**0.5) * gaps.at[1:].add(gaps[:-1] / 4) + _SCHWEFEL_BEST)
    return (418.9828872724339 - jnp.mean(z * jnp.sin(abs(z) ** 0.5)) + _outside(z, 500)) / 100


def _gallagher(x: Array, data: Data) -> Array:
    squares = data["narrowness"] * (_turned(data["Q"], x)[None] - data["places"]) ** 2
    highest = jnp.max(data["heights"] * jnp.exp(-squares.mean(axis=1) / 2))
    return _wavy(10 - highest) ** 2 + _outside(x)


def _katsuura(x: Array, data: Data) -> Array:
    n, powers = len(x), jnp.asarray(2.0 ** np.arange(1, 33)[None], float)
    z = _mixed(x - data["best"], data, 100)[:, None] * powers
    terms = 1 + jnp.arange(1.0, n + 1) * jnp.sum(abs(z - jnp.round(z)) / powers, axis=1)
    return 10 / n**2 * jnp.expm1(10 / n**1.2 * jnp.log(terms).sum()) + _outside(x)


def _lunacek(x: Array, data: Data) -> Array:
    n, flipped = len(x), 2 * jnp.sign(data["best"]) * x
    flatness = 1 - 1 / (2 * math.sqrt(n + 20) - 8.2)
    decoy = -math.sqrt((_LUNACEK_BEST**2 - 1) / flatness)
    funnels = jnp.minimum(
        jnp.sum((flipped - _LUNACEK_BEST) ** 2), n + flatness * jnp.sum((flipped - decoy) ** 2)
    )
    return funnels + _ripples(_mixed(flipped - _LUNACEK_BEST, data, 100)) + 1e4 * _outside(x)


_SHAPES: tuple[Formula, ...] = (
    *(_sphere, _ellipsoid, _rastrigin, _bueche_rastrigin, _linear_slope),
    *(_attractive_sector, _step_ellipsoid, _rosenbrock, _rotated_rosenbrock),
    *(_rotated_ellipsoid, _discus, _bent_cigar, _sharp_ridge, _different_powers),
    *(_rotated_rastrigin, _weierstrass),
    *(functools.partial(_schaffer, condition=condition) for condition in (10, 1000)),
    *(_griewank_rosenbrock, _schwefel, _gallagher, _gallagher, _katsuura, _lunacek),
)


@functools.cache
def _formula(function: int) -> Formula:
    """One object for all instances, by which a study knows that they can share a batch."""

    def bbob(x: Array, data: Data) -> Array:
        return _SHAPES[function - 1](x.astype(float), data) + data["optimum"]

    return bbob


def _data(function: int, n: int, instance: int) -> dict[str, np.ndarray]:
    seed = {4: 3, 18: 17}.get(function, function) + 10_000 * instance
    other_seed, data = seed + 1_000_000, {"optimum": np.array(draw.optimum(seed))}
    if function > 5 and function not in (8, 20):
        data |= {"R": draw.rotation(n, other_seed), "Q": draw.rotation(n, seed)}
    best = draw.location(n, other_seed if function == 12 else seed)
    match function:
        case 4:
            best[::2] = abs(best[::2])
        case 5:
            best = 5 * np.sign(best)
        case 8:
            best *= 0.75
        case 9 | 19:
            best = data["Q"].sum(axis=0) / (2 * _valley_scale(n))
        case 20:
            best = np.where(draw.uniforms(n, seed) < 0.5, -0.5, 0.5) * _SCHWEFEL_BEST
        case 21 | 22:
            data |= draw.peaks(n, seed, 101 if function == 21 else 21)
            best, data["places"] = data["places"][0], data["places"] @ data["Q"].T
        case 24:
            best = np.where(draw.normals(n, seed) < 0, -0.5, 0.5) * _LUNACEK_BEST
    return data | {"best": best}


def bbob(function: int, n: int, instance: int = 1) -> Problem:
    """One of the 24 noiseless BBOB functions, as COCO and `ioh` compute it.

    Functions 1 to 5 are separable, 6 to 9 moderately and 10 to 14 badly conditioned, 15 to 19
    rugged with a global shape, and 20 to 24 rugged without one. The space is [-5, 5] in each
    variable. An instance has its own shift, rotations and optimum; all share one compiled program.

    The optimum's value is up to 1,000 from zero, so to resolve errors under 1e-4, set
    `jax_enable_x64`.

    Args:
        function: Its number, from 1 to 24.
        n: The number of variables, at least 2.
        instance: The instance's number, from 1.

    Returns:
        A problem with its `optimum` and `x`.

    References:
        Hansen, Finck, Ros and Auger (2009), "Real-parameter black-box optimization benchmarking
        2009: noiseless functions definitions".

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.bbob(1, 5)
        >>> problem.optimum, round(float(problem.fun(problem.x)), 2)
        (79.48, 79.48)
    """
    space, function = _cube(5, n, least=2), whole_number("function", function, 1)
    n, instance = len(space), whole_number("instance", instance, 1)
    if function > len(_SHAPES):
        raise ValueError(f"BBOB's functions are numbered from 1 to 24, and there is no {function}")
    if instance > _MOST_INSTANCES:
        raise ValueError(f"instance must be at most {_MOST_INSTANCES:,}, not {instance}")
    data = _data(function, n, instance)
    fun = Instance(_formula(function), data, f"bbob({function}, {n}, {instance})")
    return Problem(fun, space, float(data["optimum"]), data["best"].copy())
