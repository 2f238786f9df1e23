"""Train an Equinox classifier of 2,410 weights on scikit-learn's digits, without gradients."""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import jaxga

images, labels = load_digits(return_X_y=True)
train_x, test_x, train_y, test_y = map(
    jnp.asarray, train_test_split(images / 16, labels, random_state=0)
)


def network(seed: int) -> eqx.Module:
    return eqx.nn.MLP(64, 10, 32, depth=1, activation=jnp.tanh, key=jax.random.key(seed))


def loss(model: eqx.Module, key: Array) -> Array:
    """On a minibatch. All points of a generation get the same key, and so the same images."""
    rows = jax.random.randint(key, (128,), 0, len(train_x))
    logits = jax.vmap(model)(train_x[rows])
    return optax.softmax_cross_entropy_with_integer_labels(logits, train_y[rows]).mean()


def accuracy(model: eqx.Module) -> Array:
    return (jax.vmap(model)(test_x).argmax(axis=1) == test_y).mean()


if __name__ == "__main__":
    result = jaxga.minimize(loss, x0=network(0), max_evals=50_000)
    print(f"loss {result.fun:.3f} ± {result.fun_error:.3f}, test accuracy {accuracy(result.x):.3f}")
    axes = jaxga.plot.convergence(result)
    axes.set(ylabel="cross-entropy", yscale="log")
    axes.figure.savefig("digits.png")
