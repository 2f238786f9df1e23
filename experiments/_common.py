"""What the experiments share: the number of seeds, and where figures go."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxga

SEEDS = int(os.environ.get("SEEDS", 1000))
FIGURES = Path(os.environ.get("FIGURES", Path(__file__).parent.parent / "docs" / "figures"))


def study(problem: jaxga.problems.Problem, **options: object) -> jaxga.Study:
    """A study of a built-in problem."""
    given = {"maximize": problem.maximize, "constraints": problem.constraints, "seeds": SEEDS}
    return jaxga.study(problem.fun, problem.space, **given | options)


def place(name: str, claim: float, values: np.ndarray, maximize: bool = True) -> None:
    """Print where a claimed single run falls among many."""
    share = np.mean(values >= claim if maximize else values <= claim)
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    print(
        f"{name}: claimed {claim}; median {median:.5g} [{low:.5g}, {high:.5g}]; "
        f"{share:.1%} of runs do as well"
    )


def panels(count: int) -> np.ndarray:
    return plt.subplots(1, count, figsize=(4.4 * count, 3.6), layout="constrained")[1]


def save(name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    plt.savefig(FIGURES / f"{name}.png", dpi=80)
    plt.close()
