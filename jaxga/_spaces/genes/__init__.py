"""The kinds of gene, and the layout of an array of them."""

from jaxga._spaces.genes._bits import PackedBits, pack, unpack
from jaxga._spaces.genes._chromosome import Chromosome, Genes
from jaxga._spaces.genes._kind import KINDS, Categories, GeneKind, kind_names
from jaxga._spaces.genes._permutation import Orderings
from jaxga._spaces.genes._unbounded import FARTHEST_GENE, SPREADS_IN_RANGE, UnboundedReals

__all__ = [
    "FARTHEST_GENE",
    "KINDS",
    "SPREADS_IN_RANGE",
    "Categories",
    "Chromosome",
    "GeneKind",
    "Genes",
    "Orderings",
    "PackedBits",
    "UnboundedReals",
    "kind_names",
    "pack",
    "unpack",
]
