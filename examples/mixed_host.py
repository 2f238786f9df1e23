"""Choose a SciPy smoother and its settings: a mixed space, and an objective JAX cannot trace."""

import numpy as np
from scipy import ndimage, signal

import jaxga

time = np.linspace(0, 1, 300)
clean = np.sin(12 * time**2)
noisy = clean + np.random.default_rng(0).normal(0, 0.3, time.size)

space = {
    "method": jaxga.Categorical(["median", "gaussian", "savgol"]),
    "radius": jaxga.Integer(3, 60),
    "sigma": jaxga.Real(0.3, 30, log=True),
}


def error(settings: dict) -> float:
    window = 2 * settings["radius"] + 1
    if settings["method"] == "median":
        smooth = ndimage.median_filter(noisy, window)
    elif settings["method"] == "gaussian":
        smooth = ndimage.gaussian_filter1d(noisy, settings["sigma"])
    else:
        smooth = signal.savgol_filter(noisy, window, polyorder=3)
    return np.mean((smooth - clean) ** 2)


result = jaxga.minimize(jaxga.host(error), space, max_evals=300)
print(result)
