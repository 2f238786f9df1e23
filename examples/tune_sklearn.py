"""Tune a scikit-learn classifier in 60 evaluations, and look at the trials."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC
from sklearn.utils import shuffle

import jaxga

images, digits = shuffle(*load_digits(return_X_y=True), n_samples=400, random_state=0)

space = {
    "kernel": jaxga.Categorical(["rbf", "poly", "sigmoid"]),
    "C": jaxga.Real(1e-3, 1e3, log=True),
    "gamma": jaxga.Real(1e-6, 1, log=True),
    "degree": jaxga.When(jaxga.Integer(2, 5), kernel="poly"),
}


def error(settings: dict) -> float:
    """The folds are fixed, so this is exact. With shuffled ones, pass `noisy=True` below."""
    return 1 - cross_val_score(SVC(**settings), images, digits, cv=3).mean()


result = jaxga.minimize(jaxga.host(error), space, max_evals=60)
print(result.trials)
print(result)

trials = result.trials.to_pandas()
figure, (by_time, by_gamma) = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
jaxga.plot.convergence(result, ax=by_time)
for kernel, rows in trials.groupby("x.kernel"):
    by_time.plot(rows.index + 1, rows["fun"], ".")
    by_gamma.plot(
        rows["x.gamma"], rows["fun"], ".", color=by_time.lines[-1].get_color(), label=kernel
    )
by_time.set(yscale="log", ylabel="error")
by_gamma.set(xscale="log", xlabel="gamma")
figure.legend(loc="outside right upper", frameon=False)
figure.savefig("trials.png")
