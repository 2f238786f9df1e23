"""Genetic algorithms in JAX: one jitted generation step, thousands of runs at once."""

from jaxga import (
    algorithms,
    codings,
    constraints,
    crossover,
    mutation,
    operators,
    plot,
    presets,
    problems,
    ranking,
    replacement,
    scaling,
    schema,
    screening,
    selection,
    testing,
)
from jaxga._algorithms.ga import GA
from jaxga._algorithms.wrappers.islands import Islands
from jaxga._algorithms.wrappers.resampling import Resampling
from jaxga._algorithms.wrappers.restart import Restart
from jaxga._analysis.illumination import Illumination
from jaxga._core.entry import JaxgaWarning
from jaxga._core.tree import operator
from jaxga._core.version import __version__
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.result import Result
from jaxga._engine.state import History, State
from jaxga._engine.stopping import Status
from jaxga._evaluation.host.function import host
from jaxga._illuminate import illuminate
from jaxga._load import load
from jaxga._optimize import maximize, minimize, pareto
from jaxga._runner.options.progress import Progress
from jaxga._spaces.conditions import Equality, Inequality
from jaxga._spaces.genes import GeneKind
from jaxga._spaces.variables import (
    Bits,
    Categorical,
    Integer,
    Permutation,
    Real,
    Simplex,
    Subset,
    Variable,
)
from jaxga._spaces.when import When
from jaxga._studies.merging import merge
from jaxga._studies.running import study
from jaxga._studies.study import Study
from jaxga._tables.table import Table
from jaxga._tuning.optimizer import Optimizer

__all__ = [
    "GA",
    "Algorithm",
    "Bits",
    "Categorical",
    "Equality",
    "GeneKind",
    "History",
    "Illumination",
    "Inequality",
    "Integer",
    "Islands",
    "JaxgaWarning",
    "Optimizer",
    "Permutation",
    "Progress",
    "Real",
    "Resampling",
    "Restart",
    "Result",
    "Simplex",
    "State",
    "Status",
    "Study",
    "Subset",
    "Table",
    "Variable",
    "When",
    "__version__",
    "algorithms",
    "codings",
    "constraints",
    "crossover",
    "host",
    "illuminate",
    "load",
    "maximize",
    "merge",
    "minimize",
    "mutation",
    "operator",
    "operators",
    "pareto",
    "plot",
    "presets",
    "problems",
    "ranking",
    "replacement",
    "scaling",
    "schema",
    "screening",
    "selection",
    "study",
    "testing",
]
