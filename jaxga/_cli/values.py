"""Settings from text, such as `0.01` or `Roulette(Linear(2))`. No code is run."""

from __future__ import annotations

import ast
import warnings

from jaxga import (
    codings,
    constraints,
    crossover,
    mutation,
    ranking,
    replacement,
    scaling,
    screening,
    selection,
)
from jaxga._algorithms.wrappers.islands import Islands
from jaxga._algorithms.wrappers.resampling import Resampling
from jaxga._algorithms.wrappers.restart import Restart
from jaxga._core.checks import one_of

OPERATORS: dict[str, dict[str, type]] = {
    field: {
        name: getattr(module, name)
        for name in module.__all__
        if hasattr(getattr(module, name), "__dataclass_fields__")
    }
    for field, module in {
        "coding": codings,
        "scaling": scaling,
        "selection": selection,
        "crossover": crossover,
        "mutation": mutation,
        "replacement": replacement,
        "ranking": ranking,
        "constraint_handling": constraints,
        "screening": screening,
    }.items()
} | {cls.__name__.lower(): {cls.__name__: cls} for cls in (Islands, Restart, Resampling)}
del OPERATORS["crossover"]["Crossover"], OPERATORS["screening"]["Screening"]

_WORDS = {"true": True, "false": False, "none": None}
_NESTING = 50


def _depth(node: ast.AST) -> int:
    return 1 + max(map(_depth, ast.iter_child_nodes(node)), default=0)


def _value(node: ast.expr, classes: dict[str, type]) -> object:
    match node:
        case ast.Name(name) if name[0].islower() or name.lower() in _WORDS:
            return _WORDS.get(name.lower(), name)
        case ast.Name(name):
            return _value(ast.Call(node, [], []), classes)
        case ast.Call(ast.Name(name), args, keywords) if all(word.arg for word in keywords):
            one_of("operator", name, classes)
            named = {str(keyword.arg): _value(keyword.value, classes) for keyword in keywords}
            return classes[name](*(_value(arg, classes) for arg in args), **named)
        case ast.Tuple(items) | ast.List(items):
            return tuple(_value(item, classes) for item in items)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ValueError(
            f"{ast.unparse(node)!r:.200} is not a number, a word or an operator"
        ) from None


def split(flag: str, text: str) -> tuple[str, str]:
    path, equals, values = text.partition("=")
    if not (equals and path and values):
        raise ValueError(f"{flag} takes PATH=VALUE, as in mutation.rate=0.01; got {text!r}")
    return path.strip(), values.strip()


def assignment(flag: str, text: str) -> tuple[str, list[object]]:
    """`path=a,b` as the path and its values."""
    path, values = split(flag, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            items = ast.parse(f"[{values}]", mode="eval").body.elts  # type: ignore[attr-defined]
        readable = bool(items) and all(_depth(item) <= _NESTING for item in items)
    except (SyntaxError, AttributeError, ValueError, RecursionError, MemoryError):
        # The last two are how Python's parser refuses deep nesting.
        readable = False
    if not readable:
        raise ValueError(f"{flag} {path}: cannot read {values!r:.200} as values between commas")
    classes = OPERATORS["scaling"] | OPERATORS.get(path.split(".")[0], {})
    return path, [_value(item, classes) for item in items]
