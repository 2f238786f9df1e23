"""One generation of a whole run: its islands, its best point and its counts."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import blank, choose, fusion_barrier, take, when
from jaxga._core import guards
from jaxga._core.tree import map_schedules
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import growth, learners, records, resampling
from jaxga._engine.fitness import assess, beats, champion
from jaxga._engine.islands import by_island, on_islands, pooled
from jaxga._engine.plan import Plan, for_objectives, plans_for, tailored
from jaxga._engine.repair import with_repairs
from jaxga._engine.state import Best, Brief, Brood, Deme, Ledger, State
from jaxga._evaluation.request import Evaluation, Request, request_for
from jaxga._evaluation.trials import trials_of
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.operators import Members

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

Ready = TypeVar("Ready")
Waiting = TypeVar("Waiting")
Asked = TypeVar("Asked")
Found = TypeVar("Found")
T = TypeVar("T")

# Each phase has its own address under a generation's key, so one key serves them all.
_BREED, _EVALUATE, _SURVIVE, _RESAMPLE = range(4)


def step(
    state: Ready,
    ask: Callable[[Ready], tuple[Waiting, Asked]],
    evaluate: Callable[[Asked], Found],
    tell: Callable[[Waiting, Found], T],
) -> T:
    """One generation. Every way of running a GA comes through here.

    Traced, it makes the GA and the objective one program: they are compiled together. Called from
    Python with compiled parts, it runs them apart.
    """
    waiting, request = ask(state)
    return tell(waiting, evaluate(request))


def _bred_at(state: State) -> Array:
    """The `nit` of the present brood, which under resampling may stay for several generations."""
    return state.nit if state._ledger is None else state._ledger.began.astype(state.nit.dtype)


def _plans(ga: GA, state: State, objectives: int) -> tuple[Plan, ...]:
    """The plan for each size that the population can have, with schedules read at `nit`."""
    ga = for_objectives(ga, objectives)
    ga = map_schedules(lambda schedule: jnp.asarray(schedule(_bred_at(state)), float), ga)
    ga, genome = tailored(ga, state._space, state._brief), Genome(ga.coding, state._space)
    return plans_for(ga, genome, growth.first_size(ga, state), state._horizon)


def _keys(ga: GA, key: Numbers, address: int) -> Array:
    """A key for each island. Island i acts as a lone GA would with the i-th split of `key`."""
    if ga.islands is not None:
        key = jax.random.split(rng.as_key(key), ga.islands.count)
    return on_islands(ga, lambda key: rng.stream(key, address))(key)


def _waiting(ga: GA, state: State, brood: Brood, x0: PyTree = None) -> State:
    """Decode a brood, and leave it in the state to await its values."""
    genome = Genome(ga.coding, state._space)
    genes = pooled(ga, brood.genes)
    points = genome.decode(genes)
    if x0 is not None:
        # These are evaluated exactly as given, although their genes are only the nearest.
        seeded = (genome.encode(x0), x0)
        genes, points = jax.tree.map(lambda a, b: a.at[: len(b)].set(b), (genes, points), seeded)
    genes, points = with_repairs(ga.constraint_handling, genome, genes, points)
    brood = dataclasses.replace(brood, genes=by_island(ga, genes))
    return dataclasses.replace(state, _brood=brood, _asked=fusion_barrier(points))


def init(
    ga: GA,
    key: Numbers,
    space: Space,
    sign: Numbers,
    size: int,
    x0: PyTree,
    horizon: Numbers,
    brief: Brief | None = None,
) -> State:
    """A state whose first population awaits its values."""
    sample = functools.partial(Genome(ga.coding, space).sample, count=size)
    genes, zero = on_islands(ga, sample)(_keys(ga, key, _BREED)), jnp.zeros((), int)
    unset = (None, None, None, None, zero, zero, zero, zero)
    state = State("first", space, jnp.asarray(sign), *unset, jnp.asarray(horizon), brief, None)
    return _waiting(ga, state, Brood(genes), x0)


def ask(ga: GA, key: Numbers, state: State) -> tuple[State, Request]:
    """A state whose next brood awaits its values, and the request for them.

    A state that already waits is left alone.
    """
    plans = _plans(ga, state, example(state)[0].size)
    if state._phase == "ready":
        breed = functools.partial(growth.breeder(plans), generation=_bred_at(state))
        own_key = key if state._ledger is None else state._ledger.key
        brood = on_islands(ga, breed)(_keys(ga, own_key, _BREED), state._deme)
        if rule := plans[0].ga.resampling:
            both = pooled(ga, (brood.genes, state._evaluated()[0].members.genes))
            genes = by_island(ga, resampling.genes_due(rule, state, *both))
            brood = dataclasses.replace(brood, genes=genes, unchanged=blank(brood.unchanged))
        state = _waiting(ga, dataclasses.replace(state, _phase="waiting"), brood)
    assert state._brood is not None
    request = request_for(rng.stream(key, _EVALUATE), state._asked)
    unchanged, in_use = pooled(ga, state._brood.unchanged), state._brood.in_use
    return state, dataclasses.replace(
        request,
        skip=request.skip if unchanged is None else unchanged,
        example=example(state),
        in_use=in_use,
        is_first=state._phase == "first",
        least_in_use=None if in_use is None else plans[0].evaluated,
    )


def example(state: State) -> tuple[Array, PyTree]:
    """A value and an aux in the shapes that the objective gives, as far as they are known."""
    if state._best is None:
        return state._sign, None
    cost, aux = state._best.cost, state._best.aux
    return cost, jax.tree.map(lambda leaf: leaf[0], aux) if cost.ndim else aux


def _with_best(state: State, young: Members, evaluated: Numbers | None, nit: Array) -> Best:
    violation, costs = young.infeasibility, young.costs
    if evaluated is not None:
        costs = choose(jnp.asarray(evaluated), costs, jnp.full_like(costs, jnp.nan))

    def update(costs: Array, best: Best | None) -> Best:
        row = champion(costs, violation)
        x, cost, excess, aux = take((state._asked, costs, violation, young.aux), row)
        new = Best(x, cost, excess, nit, aux)
        if best is None:
            return new
        guards.same_layout("the objective", aux, best.aux, "its aux must keep to one layout")
        return choose(beats(cost, excess, best.cost, best.violation), new, best)

    if costs.ndim == 1:
        return update(costs, state._best)
    costs = jnp.where(jnp.isfinite(costs).all(axis=1, keepdims=True), costs, jnp.nan)
    return jax.vmap(update, in_axes=(1, 0))(costs, state._best)


def _inherited(ga: GA, deme: Deme, brood: Brood, young: Members, evaluated: Numbers) -> Members:
    """`young`, with the known values of the unchanged survivors that were not evaluated."""
    known = pooled(ga, on_islands(ga, take)(deme.members, brood.own_parent))
    assert brood.unchanged is not None
    return choose(pooled(ga, brood.unchanged) & ~evaluated, known, young)


def _migrated(plan: Plan, deme: Deme, nit: Array) -> Deme:
    islands = plan.ga.islands
    if islands is None:
        return deme

    def fitness(deme: Deme) -> Array:
        informed = learners.informed(plan, deme, nit)
        return assess(informed, deme.members, deme.memory["constraints"]).fitness

    def migrate() -> Members:
        return islands._migrate(deme.members, jax.vmap(fitness)(deme))

    return dataclasses.replace(deme, members=when(islands._due(nit), migrate, deme.members))


def _counted(brood: Brood, found: Evaluation) -> Numbers | None:
    """Marks the points that count as evaluated; None if all do."""
    if brood.in_use is None:
        return found.evaluated
    in_use = jnp.arange(len(found.values)) < brood.in_use
    return in_use if found.evaluated is None else in_use & found.evaluated


def _resampled(
    plan: Plan, key: Numbers, state: State, young: Members, counted: Array
) -> tuple[Deme, Best, Ledger]:
    """`tell` under resampling, where a brood survives only once it has had all its generations."""
    ga, deme, brood, ledger = plan.ga, state._evaluated()[0], state._brood, state._ledger
    assert ga.resampling is not None and brood is not None and ledger is not None
    own_key, members = rng.stream(key, _RESAMPLE), pooled(ga, deme.members)
    account = resampling.account(ga.resampling, own_key, state, members, young, counted)

    def completed() -> tuple[Deme, Ledger]:
        children, parents = by_island(ga, (account.children, account.parents))
        survive = functools.partial(
            growth.survivor([plan]), best=account.best, generation=_bred_at(state)
        )
        bred = dataclasses.replace(brood, genes=children.genes)
        before = dataclasses.replace(deme, members=parents)
        after = on_islands(ga, survive)(_keys(ga, key, _SURVIVE), before, bred, children)
        after = _migrated(plan, after, state.nit + 1)
        kinds = [chromosome.kind for chromosome in plan.genome.chromosomes]
        return after, resampling.centred(account.ledger, pooled(ga, after.members), kinds)

    deme, ledger = when(account.is_complete, completed, (deme, account.ledger), is_light=True)
    return deme, account.best, ledger


def tell(ga: GA, key: Numbers, state: State, found: Evaluation) -> State:
    """The state after its waiting brood got its values."""
    plans, brood, sign = _plans(ga, state, found.values[0].size), state._brood, state._sign
    assert brood is not None
    if sign.ndim and sign.shape != found.values.shape[1:]:
        raise ValueError(
            f"maximize has {sign.size} entries, but the objective returned shape "
            f"{found.values.shape[1:]}; give one entry for each objective"
        )
    young = Members(pooled(ga, brood.genes), found.values * sign, found.violation, found.aux)
    evaluated = _counted(brood, found)
    counted = jnp.ones(len(young.costs), bool) if evaluated is None else evaluated
    nit = state.nit if state._phase == "first" else state.nit + 1
    nfev = state.nfev + (len(young.costs) if evaluated is None else evaluated.sum())
    nonfinite = state.nonfinite + (counted & ~young.finite).sum()
    endless = (young.costs == -jnp.inf).reshape(len(counted), -1).any(axis=1)
    unbounded = state._unbounded + (counted & endless).sum()
    counts = {"nit": nit, "nfev": nfev, "nonfinite": nonfinite, "_unbounded": unbounded}
    after = dataclasses.replace(state, _phase="ready", _brood=None, _asked=None, **counts)  # type: ignore[arg-type]
    if state._phase != "first" and plans[0].ga.resampling:
        deme, best, ledger = _resampled(plans[0], key, state, young, jnp.asarray(counted))
        # A run that is stopped before its first measurement has only its luckiest point to offer.
        best = choose(jnp.isnan(ledger.error), _with_best(state, young, evaluated, nit), best)
        return dataclasses.replace(after, _deme=deme, _best=best, _ledger=ledger)
    best = _with_best(state, young, evaluated, nit)
    if young.costs.ndim == 1:
        # Any member may end up on a front; with one objective, only the best one's aux is needed.
        young = dataclasses.replace(young, aux=None)

    if state._phase == "first":
        first = functools.partial(growth.first_deme, plans, generation=nit)
        deme = on_islands(ga, first)(by_island(ga, young))
        if plans[0].ga.resampling:
            ledger = resampling.first_ledger(rng.stream(key, _RESAMPLE), young)
            after = dataclasses.replace(after, _ledger=ledger)
    else:
        deme = state._evaluated()[0]
        copies = plans[0].places.mutants or brood.valid is not None or plans[0].ga.screening
        if evaluated is not None and copies:
            young = _inherited(ga, deme, brood, young, evaluated)
        survive = functools.partial(growth.survivor(plans), best=best, generation=state.nit)
        deme = on_islands(ga, survive)(_keys(ga, key, _SURVIVE), deme, brood, by_island(ga, young))
        deme = _migrated(plans[0], deme, nit)
    return dataclasses.replace(after, _deme=deme, _best=best)


def tell_and_record(
    ga: GA, key: Numbers, state: State, found: Evaluation, extras: tuple[str, ...]
) -> tuple[State, records.Records]:
    """`tell`, with the records of the new population and of the evaluations that led to it."""
    after, brood, trials = tell(ga, key, state, found), state._brood, None
    assert brood is not None
    if "trials" in extras:
        found = found._replace(evaluated=_counted(brood, found))
        trials = trials_of(state._asked, found, after.nit)
    history = records.record(ga, after, None if state._phase == "first" else brood, extras)
    return after, records.Records(history, trials)
