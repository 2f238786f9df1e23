"""The objective, with its arguments, its constraints and the way to call it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import jax

from jaxga._core.checks import whole_number
from jaxga._core.dict_order import Orders, in_order, orders_of
from jaxga._core.instance import Instance
from jaxga._core.tree import ASIDE, STATIC, node, shield, unshield
from jaxga._core.types import PyTree, UserFunction
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import Host
from jaxga._evaluation.tracing import TracedFunction
from jaxga._jax.cost import Cost
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditions import Constraint

T = TypeVar("T")


class _SciPyConstraint(Protocol):
    @property
    def lb(self) -> object: ...
    @property
    def ub(self) -> object: ...


Constraints: TypeAlias = (
    Constraint | _SciPyConstraint | Sequence[Constraint | _SciPyConstraint] | None
)
"""What a caller may pass as `constraints`."""


def as_devices(devices: Sequence[jax.Device] | None) -> tuple[jax.Device, ...]:
    if devices is None:
        return ()
    given = tuple(devices) if hasattr(devices, "__iter__") else (devices,)
    if not all(isinstance(device, jax.Device) for device in given):
        raise TypeError(f"devices must be a list such as jax.local_devices(), not {devices!r}")
    return tuple(dict.fromkeys(given))


@node
class Objective:
    fun: Callable[..., Any]
    args: PyTree
    constraints: tuple[Constraint, ...]
    several: bool
    has_aux: bool = False
    vectorized: bool = False
    batch_size: int | None = None
    devices: tuple[jax.Device, ...] = dataclasses.field(default=(), metadata=STATIC)
    """Two or more to spread the points over, or none."""
    as_is: bool = False
    """Whether the traced functions must run under the caller's debugging settings or mesh."""
    arg_orders: Orders = dataclasses.field(default=(), metadata=STATIC)
    given_args: tuple[object, ...] | None = dataclasses.field(default=None, metadata=ASIDE)
    """For host functions: the very objects that the caller passed, unless a trace is between."""

    @staticmethod
    def of(
        fun: UserFunction,
        args: PyTree,
        constraints: tuple[Constraint, ...],
        several: bool,
        has_aux: bool = False,
        vectorized: bool = False,
        batch_size: int | None = None,
        devices: Sequence[jax.Device] | None = None,
    ) -> Objective:
        """From the caller's options, checked."""
        if not callable(fun):
            raise TypeError(f"the objective must be a function of one point, not {fun!r}")
        if isinstance(fun, Instance) and isinstance(args, tuple) and not args:
            args, fun = (fun.data,), fun.formula
        if batch_size is not None:
            batch_size = whole_number("batch_size", batch_size, 1)
        devices = as_devices(devices)[:batch_size]
        devices = devices if len(devices) > 1 else ()
        if isinstance(fun, Host):
            if devices:
                raise ValueError(
                    "devices spreads JAX code, and this objective is on the host; leave it out, "
                    "and spread the calls with jaxga.host(fun, workers=4)"
                )
            vectorized = vectorized or fun.vectorized
            fun = dataclasses.replace(fun, vectorized=bool(vectorized))
        bare = Objective(
            fun, (), constraints, several, bool(has_aux), bool(vectorized), batch_size, devices
        )
        args = args if isinstance(args, tuple) else (args,)
        calls.check_parameters(fun, args)
        given = None if is_traced(args) else args
        return dataclasses.replace(
            bare, args=shield(args), arg_orders=orders_of(args), given_args=given
        )

    def with_functions(self, change: Callable[[Any, Constraint | None], UserFunction]) -> Objective:
        """With `change(fun, its constraint or None)` for each of the user's traced functions."""

        def changed(owner: T, constraint: Constraint | None) -> T:
            fun = vars(owner).get("fun")
            if fun is None or isinstance(fun, Host):
                return owner
            return dataclasses.replace(owner, fun=change(fun, constraint))  # type: ignore[type-var]

        first = changed(self, None)
        return dataclasses.replace(
            first, constraints=tuple(changed(c, c) for c in self.constraints)
        )

    @property
    def fun_on_host(self) -> bool:
        return isinstance(self.fun, Host)

    @property
    def calls_host(self) -> bool:
        return self.fun_on_host or bool(self.constraints_where(on_host=True))

    @property
    def apart(self) -> bool:
        """Whether it must be called from Python, between a GA's compiled halves, if possible."""
        return self.calls_host or self.as_is or bool(self.devices)

    @property
    def functions(self) -> list[UserFunction]:
        return [self.fun, *(constraint.fun for constraint in self.constraints)]

    @property
    def cost(self) -> Cost:
        """Of all the traced functions, for one point."""
        each = [fun.cost if isinstance(fun, TracedFunction) else Cost() for fun in self.functions]
        return functools.reduce(Cost.plus, each)

    @property
    def _traces_args(self) -> bool:
        return not self.fun_on_host or any(
            calls.takes_args(constraint.fun) for constraint in self.constraints_where(on_host=False)
        )

    def traced_part(self) -> Objective:
        """Without `args` if only the host needs them: they may be large, or not fit a device."""
        return self if self._traces_args else dataclasses.replace(self, args=())

    def constraints_where(self, on_host: bool) -> list[Constraint]:
        return [c for c in self.constraints if isinstance(c.fun, Host) == on_host]

    def args_for(self, constraint: Constraint | None) -> tuple[object, ...]:
        """The further arguments of a constraint, or of the objective itself."""
        if constraint is not None and not calls.takes_args(constraint.fun):
            return ()
        if self.given_args is not None and isinstance((constraint or self).fun, Host):
            return self.given_args
        return in_order(unshield(self.args), self.arg_orders)
