"""The kinds of gene, and the layout of an array of them."""

from jaxga._spaces.genes._bits import PackedBits, pack, unpack
from jaxga._spaces.genes._chromosome import Chromosome, Genes
from jaxga._spaces.genes._kind import KINDS, Categories, GeneKind, kind_names
from jaxga._spaces.genes._permutation import Orderings

__all__ = [
    "KINDS",
    "Categories",
    "Chromosome",
    "GeneKind",
    "Genes",
    "Orderings",
    "PackedBits",
    "kind_names",
    "pack",
    "unpack",
]
