"""The screening protocol."""

from __future__ import annotations

from jax import Array

from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._spaces.genes import Genes
from jaxga.operators import Learner


@operator
class Screening(Learner):
    """The base of all screenings, which choose the children that are worth an evaluation.

    Each family is crossed and mutated `tries` times, so each child has that many candidates.
    A screening is a `Learner`: it may keep a memory, such as a model of the objective.

    Args:
        tries: Candidates for each child.
    """

    tries: int = 1

    def __post_init__(self) -> None:
        check_size(self, "tries", 1)

    @property
    def _work(self) -> int:
        """Roughly how many numbers it computes for each child, if far more than breeding does."""
        return 0

    def __call__(self, key: Array, candidates: Genes) -> Array:
        """Choose among the candidates.

        Args:
            key: A JAX key.
            candidates: For each chromosome, genes of shape (tries, children, columns).

        Returns:
            For each child, the number of the candidate to evaluate, or -1 to drop the child. Its
            own parent then stands in for it, at no cost to a host objective.
        """
        raise NotImplementedError
