import typing
from collections.abc import Callable

import jax
import pytest

import jaxga

pytestmark = pytest.mark.each_jax

STATIC = [
    *("int", "int | None", "None | int", "Optional[int]", "typing.Optional[bool]", "'str'"),
    *("Union[None, int]", "t.Annotated[int, 'size']", "Optional['int']", "abc.Callable[..., int]"),
    *(int, int | None, None | str, typing.Optional[int], typing.Union[None, bool]),  # noqa: UP007, UP045
    *(typing.Literal[3], Callable[[int], int], typing.Annotated[int | None, ""]),
]
TRACED = ["float", "Optional[float]", "interval", "jax.Array", float, float | None, jax.Array]


@pytest.mark.parametrize("annotation", STATIC + TRACED, ids=str)
def test_an_annotation_decides_whether_a_field_is_traced_however_it_is_spelt(annotation):
    cls = jaxga.operator(type("Mine", (), {"__annotations__": {"size": annotation}}))
    assert jax.tree.leaves(cls(3)) == ([3] if annotation in TRACED else [])
