"""Screening: a step between breeding and evaluation, for a GA's `screening` field."""

from jaxga.screening._base import Screening
from jaxga.screening._repeats import DropRepeats
from jaxga.screening._surrogate import Surrogate

__all__ = ["DropRepeats", "Screening", "Surrogate"]
