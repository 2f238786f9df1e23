"""Tuning problems: conditional spaces, and training runs that have a fidelity."""

from __future__ import annotations

import functools
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxga import Categorical, Integer, Real, When

FULL = 81
Point = dict[str, Any]


class Problem(NamedTuple):
    space: dict[str, Any]
    fun: Callable[[Point], Any]
    """With fidelities, it returns the values at all from 1 to `FULL`."""


# Each has its least value, 0, at z = 0, and is of order 1 in the unit cube.
SHAPES: dict[str, Callable[[np.ndarray], float]] = {
    "bowl": lambda z: 4 * np.mean(z**2),
    "narrow": lambda z: np.log1p(np.sum(np.geomspace(2, 60, len(z)) * z**2)),
    "cone": lambda z: 2 * np.mean(abs(z)),
    "valley": lambda z: (
        np.log1p(np.sum(10 * (3 * z[1:] + 1 - (3 * z[:-1] + 1) ** 2) ** 2) + np.sum((3 * z) ** 2))
        / 3
    ),
    "bumpy": lambda z: np.mean(4 * z**2 + 0.15 * (1 - np.cos(25 * z))),
    "well": lambda z: 1.2 - np.exp(-12 * np.mean(z**2)) - 0.2 * np.exp(-np.mean(z**2)),
}


def _rng(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


@functools.cache
def _frame(dim: int, *names: object) -> tuple[np.ndarray, np.ndarray]:
    """An optimum, and a rotation that couples the variables a little."""
    rng = _rng(*names)
    return rng.uniform(0.1, 0.9, dim), np.linalg.qr(np.eye(dim) + rng.normal(0, 0.3, (dim, dim)))[0]


def _part(shape: str, values: list[float], *names: object) -> float:
    centre, turn = _frame(len(values), *names)
    return float(SHAPES[shape](turn @ (np.array(values) - centre)))


def _tree(widths: tuple[int, ...], own: int, shared: int, shape: str, instance: int) -> Problem:
    """Each choice opens `own` variables and the next choice. The shared ones' optimum moves."""
    space: dict[str, Any] = {f"s{i}": Real(0, 1) for i in range(shared)}

    def grow(path: str, condition: dict[str, int]) -> None:
        new = {f"v{path}_{i}": Real(0, 1) for i in range(own * bool(path))}
        if len(path) < len(widths):
            new[f"c{path}"] = Categorical(range(widths[len(path)]))
        space.update({k: When(v, **condition) if condition else v for k, v in new.items()})
        for choice in range(widths[len(path)]) if len(path) < len(widths) else ():
            grow(f"{path}{choice}", {f"c{path}": choice})

    def fun(x: Point) -> float:
        path, total, names = "", 0.0, (widths, shape, instance)
        while f"c{path}" in x:
            path += str(x[f"c{path}"])
            values = [x[f"v{path}_{i}"] for i in range(own)]
            offset, scale = _rng(*names, path, "level").uniform((0, 0.5), (0.5, 2))
            total += offset + scale * _part(shape, values, *names, path)
        common = np.array([x[f"s{i}"] for i in range(shared)])
        shift = _rng(*names, path, "shift").normal(0, 0.1, shared)
        return total + (_part(shape, list(common + shift), *names) if shared else 0)

    grow("", {})
    return Problem(space, fun)


def _layers(shape: str, instance: int) -> Problem:
    """A depth, two variables for each layer, and an optimiser with one or two of its own."""
    space: dict[str, Any] = {"depth": Integer(1, 4), "method": Categorical(["a", "b", "c"])}
    for layer in range(1, 5):
        space[f"units{layer}"] = When(Integer(8, 256, log=True), depth=range(layer, 5))
        space[f"drop{layer}"] = When(Real(0, 1), depth=range(layer, 5))
    space |= {"rate": Real(1e-5, 1, log=True), "m": When(Real(0, 1), method=["a", "b"])}

    def fun(x: Point) -> float:
        names, depth = ("layers", shape, instance), x["depth"]
        each = [
            _part(shape, [np.log2(x[f"units{i}"] / 8) / 5, x[f"drop{i}"]], *names, i)
            for i in range(1, depth + 1)
        ]
        steps = [1 + np.log10(x["rate"]) / 5, *([x["m"]] if "m" in x else [])]
        level = _rng(*names, x["method"]).uniform(0, 0.3) + 0.1 * abs(depth - 2 - instance % 3)
        return level + np.mean(each) + _part(shape, steps, *names, x["method"])

    return Problem(space, fun)


@functools.cache
def _data(name: str, instance: int) -> tuple[np.ndarray, ...]:
    """Standardised inputs and targets, to train on and to validate on."""
    from sklearn import datasets

    inputs, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    inputs = (inputs - inputs.mean(0)) / inputs.std(0).clip(1e-9 if name != "digits" else 1)
    targets = (targets - targets.mean()) / targets.std() if name == "diabetes" else targets
    order = _rng(name, instance).permutation(len(inputs))[:900]
    train, held = order[: len(order) // 2], order[len(order) // 2 :]
    return inputs[train], targets[train], inputs[held], targets[held]


def _model_choice(name: str, instance: int) -> Problem:
    """Which of scikit-learn's models, with which settings, has the least squared error."""
    from sklearn import kernel_ridge, linear_model, neighbors, tree

    space = {
        "model": Categorical(["kernel", "ridge", "neighbours", "tree"]),
        "alpha": When(Real(1e-6, 1e3, log=True), model=["kernel", "ridge"]),
        "kernel": When(Categorical(["rbf", "laplacian", "poly"]), model="kernel"),
        "gamma": When(Real(1e-5, 10, log=True), model="kernel"),
        "degree": When(Integer(2, 4), kernel="poly"),
        "coef0": When(Real(0, 3), kernel="poly"),
        "n_neighbors": When(Integer(1, 60, log=True), model="neighbours"),
        "weights": When(Categorical(["uniform", "distance"]), model="neighbours"),
        "max_depth": When(Integer(1, 14), model="tree"),
        "min_samples_leaf": When(Integer(1, 40, log=True), model="tree"),
        "clip": Real(0.5, 6),
    }
    models = {
        "kernel": kernel_ridge.KernelRidge,
        "ridge": linear_model.Ridge,
        "neighbours": neighbors.KNeighborsRegressor,
        "tree": functools.partial(tree.DecisionTreeRegressor, random_state=0),
    }

    def fun(x: Point) -> float:
        (a, y, b, wanted), settings = _data(name, instance), dict(x)
        if name != "diabetes":
            y, wanted = np.eye(y.max() + 1)[y], np.eye(y.max() + 1)[wanted]
        limit, model = settings.pop("clip"), models[settings.pop("model")]
        with warnings.catch_warnings(action="ignore"):
            fitted = model(**settings).fit(a.clip(-limit, limit), y)
        return float(np.mean((fitted.predict(b.clip(-limit, limit)) - wanted) ** 2))

    return Problem(space, fun)


CONDITIONAL: dict[str, Callable[[int], Problem]] = {
    "3 x bowl": functools.partial(_tree, (3,), 3, 2, "bowl"),
    "5 x narrow": functools.partial(_tree, (5,), 3, 1, "narrow"),
    "8 x cone": functools.partial(_tree, (8,), 2, 2, "cone"),
    "4 x bumpy": functools.partial(_tree, (4,), 4, 0, "bumpy"),
    "2 x 2 x valley": functools.partial(_tree, (2, 2), 2, 2, "valley"),
    "3 x 3 x well": functools.partial(_tree, (3, 3), 2, 1, "well"),
    "2 x 2 x 2 x bowl": functools.partial(_tree, (2, 2, 2), 1, 3, "bowl"),
    "layers, narrow": functools.partial(_layers, "narrow"),
    "layers, well": functools.partial(_layers, "well"),
    **{
        f"models, {name}": functools.partial(_model_choice, name)
        for name in ("digits", "breast_cancer", "diabetes")
    },
}


def _curves(dim: int, shape: str, drift: float, noise: float, instance: int) -> Problem:
    """Losses that fall with the fidelity. At low ones the optimum lies elsewhere, by `drift`."""
    names, steps = ("curves", dim, shape, instance), np.arange(1, FULL + 1)
    left = (steps**-0.5 - FULL**-0.5) / (1 - FULL**-0.5)

    def fun(x: Point) -> np.ndarray:
        values = [x[f"v{i}"] for i in range(dim)]
        final, early = (_part(shape, values, *names, side) for side in ("final", "early"))
        jitter = _rng(*values).normal(0, noise, FULL) * left
        return final + left * (1 + 0.5 * final + drift * early) + jitter

    return Problem({f"v{i}": Real(0, 1) for i in range(dim)}, fun)


def _misleading(dim: int, shape: str, how: str, instance: int) -> Problem:
    """Below the full fidelity the order is reversed, or that of an unrelated problem."""
    names, share = ("misleading", dim, shape, instance), (np.arange(1, FULL + 1) - 1) / (FULL - 1)

    def fun(x: Point) -> np.ndarray:
        values = [x[f"v{i}"] for i in range(dim)]
        final, other = (_part(shape, values, *names, side) for side in ("final", "early"))
        return share * final + (1 - share) * (3 - final if how == "reversed" else 1 + other)

    return Problem({f"v{i}": Real(0, 1) for i in range(dim)}, fun)


_WIDEST, _BATCH, _STEPS = 48, 16, 4


@functools.partial(jax.jit, static_argnames="outputs")
def _train(x: Point, data: tuple[jax.Array, ...], outputs: int) -> jax.Array:
    """The validation loss of a network with one hidden layer, after every `_STEPS` steps of SGD."""
    a, y, b, wanted = data
    keys, in_use = jax.random.split(jax.random.key(0), 3), jnp.arange(_WIDEST) < x["units"]
    first = x["scale"] * jax.random.normal(keys[0], (a.shape[1], _WIDEST)) / a.shape[1] ** 0.5
    last = x["scale"] * jax.random.normal(keys[1], (_WIDEST, outputs)) / x["units"] ** 0.5
    weights = first, jnp.zeros(_WIDEST), last, jnp.zeros(outputs)

    def loss(weights: tuple, inputs: jax.Array, targets: jax.Array) -> jax.Array:
        hidden = inputs @ weights[0] + weights[1]
        hidden = jnp.where(x["activation"] == 0, jax.nn.relu(hidden), jnp.tanh(hidden)) * in_use
        out = hidden @ weights[2] + weights[3]
        if outputs == 1:
            return jnp.mean((out[:, 0] - targets) ** 2)
        return -jnp.take_along_axis(jax.nn.log_softmax(out), targets[:, None], 1).mean()

    def step(carry: tuple, rows: jax.Array) -> tuple:
        weights, speed = carry
        slope = jax.grad(loss)(weights, a[rows], y[rows])
        speed = jax.tree.map(
            lambda v, g, w: x["momentum"] * v + g + x["decay"] * w, speed, slope, weights
        )
        return (jax.tree.map(lambda w, v: w - x["rate"] * v, weights, speed), speed), None

    def stage(carry: tuple, rows: jax.Array) -> tuple:
        carry = jax.lax.scan(step, carry, rows)[0]
        return carry, loss(carry[0], b, wanted)

    rows = jax.random.randint(keys[2], (FULL, _STEPS, _BATCH), 0, len(a))
    return jax.lax.scan(stage, (weights, jax.tree.map(jnp.zeros_like, weights)), rows)[1]


def _network(name: str, instance: int) -> Problem:
    space = {
        "rate": Real(1e-4, 3, log=True),
        "momentum": Real(0, 0.99),
        "decay": Real(1e-6, 1, log=True),
        "scale": Real(0.01, 10, log=True),
        "units": Integer(2, _WIDEST, log=True),
        "activation": Categorical([0, 1]),
    }

    def fun(x: Point) -> np.ndarray:
        data, x = _data(name, instance), {key: float(value) for key, value in x.items()}
        outputs = 1 if name == "diabetes" else int(data[1].max()) + 1
        with jax.enable_x64(False):
            return np.nan_to_num(np.asarray(_train(x, data, outputs), float), nan=1e6).clip(max=1e6)

    return Problem(space, fun)


WITH_FIDELITY: dict[str, Callable[[int], Problem]] = {
    "bowl, 8": functools.partial(_curves, 8, "bowl", 0.3, 0.05),
    "narrow, 6": functools.partial(_curves, 6, "narrow", 0.5, 0.0),
    "cone, 10": functools.partial(_curves, 10, "cone", 0.2, 0.1),
    "valley, 4": functools.partial(_curves, 4, "valley", 1.0, 0.02),
    "bumpy, 5": functools.partial(_curves, 5, "bumpy", 0.3, 0.05),
    "well, 6": functools.partial(_curves, 6, "well", 0.5, 0.2),
    **{
        f"network, {name}": functools.partial(_network, name)
        for name in ("digits", "breast_cancer", "diabetes")
    },
    "misleading: reversed": functools.partial(_misleading, 5, "bowl", "reversed"),
    "misleading: unrelated": functools.partial(_misleading, 6, "narrow", "unrelated"),
    "misleading: unrelated well": functools.partial(_misleading, 4, "well", "unrelated"),
}
