"""Searching under noise: generations that evaluate points again, and the point to believe in."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import blank, choose, cycled, join, take
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga._engine.fitness import beats, champion
from jaxga._engine.state import Best, Ledger, State, Tally
from jaxga.operators import Members

if TYPE_CHECKING:
    from jaxga._spaces.genes import Genes

# The rows of `Ledger.candidates`.
_CENTRE, _CHAMPION, _ANSWER = range(3)
_SIGNIFICANT = 1.5
_CENTRE_KEPT = 0.6
# Below this ratio of noise to differences, a stale score can hardly be a lucky one.
_NEGLIGIBLE = 0.2
_LEAST_EFFORT = 1 / 4
# Measuring the parents teaches the operators little, so only one brood in this many does.
_BROODS_ON_TRUST = 4
# A brood takes at most about this share of the generations so far.
_LONGEST_SHARE = 1 / 50
# For about this many generations, the population's own averaging gains more than repeats would.
_EARLY = 300


@operator
class Resampling:
    """For a GA's `resampling` field: search a noisy objective, and report an honest value.

    A generation is then one batch of evaluations, of one of four kinds. A brood stays for one or
    more generations, which go to its *children*, and replacement sees their means. In up to one
    brood of four, as many go to their *parents*, whose old scores are thrown away, so no member
    stays by luck. How far the new scores are from the old tells the noise, and a brood stays longer
    as that nears the differences between children, though hardly in the first 200 generations.

    Every `interval` generations, and at the end of the budget, two generations go to the answer.
    A *trial* compares the centre of the best members, the best child since the last trial, and the
    answer so far. Then a *measurement* evaluates the winner afresh. That alone gives `fun` and
    `fun_error`, so the estimate is unbiased.

    `presets.auto` adds it for a noisy objective. It needs one objective, and a replacement that
    breeds one child for each member.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(replacement=jaxga.replacement.Plus(), resampling=jaxga.Resampling())

    Args:
        ratio: The share of the differences between children that may be noise. Lower it to average
            more.
        interval: Generations from one measurement to the next.
    """

    ratio: Rate = 0.7
    interval: int = 20

    def __post_init__(self) -> None:
        check_number(self, "ratio", 0.01, 1)
        check_size(self, "interval", 3)

    def _stage(self, state: State) -> tuple[Array, Array, Array]:
        """Whether the coming generation goes to the parents, to a trial, or to a measurement."""
        assert state._ledger is not None
        before_end = (state._horizon - state.nit - 1) % self.interval
        parents_turn = (state._ledger.owed >= 1) & (state._ledger.rounds % 2 == 1)
        return (before_end > 1) & parents_turn, before_end == 1, before_end == 0


def _no_tally(like: Members) -> Tally:
    return Tally(*blank((like.costs, like.violation, like.costs, like.costs)))


def _tallied(tally: Tally, new: Members, counted: Array) -> Tally:
    """Running means. A failed evaluation has no part in its point's cost."""
    finite = counted & new.finite
    values, seen = tally.values + finite, tally.seen + counted

    def mean(old: Array, latest: Array, counts: Array, marks: Array) -> Array:
        # An infinite violation must stay infinite.
        return jnp.where(marks & jnp.isfinite(old), old + (latest - old) / counts.clip(1), old)

    violation = jax.tree.map(lambda a, b: mean(a, b, seen, counted), tally.violation, new.violation)
    return Tally(mean(tally.costs, new.costs, values, finite), violation, values, seen)


def _means(tally: Tally, members: Members) -> Members:
    """`members`, with the means of those that have been evaluated."""
    fresh = jnp.where(tally.values > 0, tally.costs, jnp.nan), tally.violation
    costs, violation = choose(tally.seen > 0, fresh, (members.costs, members.violation))
    return Members(members.genes, costs, violation)


def _mean(values: Array, marks: Array) -> Array:
    """Over the last axis; NaN if none is marked. Equal values give exactly that value."""
    marks = marks & jnp.isfinite(values)
    least = jnp.where(marks, values, jnp.inf).min(axis=-1, keepdims=True)
    shares = jnp.where(marks, values - least, 0) / marks.sum(axis=-1, keepdims=True)
    return least[..., 0] + shares.sum(axis=-1)


def _estimates(young: Members, groups: Array) -> tuple[Array, Array | None, Array]:
    """For each group of rows: the mean cost and violation, and the cost's standard error."""
    costs, counts = _mean(young.costs, groups), (groups & young.finite).sum(axis=1)
    variances = _mean((young.costs - costs[:, None]) ** 2, groups) / (counts - 1)
    violation = young.infeasibility
    if violation is not None:
        violation = _mean(violation.clip(max=jnp.finfo(violation.dtype).max), groups)
    return costs, violation, jnp.sqrt(variances)


def _best_of(members: Members) -> Members:
    return take(members, champion(members.costs, members.infeasibility)[None])


def first_ledger(key: Array, members: Members) -> Ledger:
    """`members` are those of all islands."""
    best, zero = _best_of(members), jnp.int32(0)
    return Ledger(
        key=rng.words(key, (2,)),
        began=zero,
        rounds=zero,
        effort=jnp.ones((), float),
        owed=jnp.ones((), float),
        brood=members.genes,
        children=_no_tally(members),
        parents=_no_tally(members),
        candidates=cycled(best.genes, 3),
        champion=dataclasses.replace(best, genes=(), aux=None),
        restarts=zero,
        error=jnp.full((), jnp.nan, float),
    )


def genes_due(resampling: Resampling, state: State, children: Genes, parents: Genes) -> Genes:
    """What the coming generation evaluates. Both arguments have a row for each evaluation."""
    assert state._ledger is not None
    of_parents, is_trial, is_measurement = resampling._stage(state)
    turn = jnp.where(is_trial, np.arange(len(children[0]), dtype=np.int32) % 3, _ANSWER)
    audited = take(state._ledger.candidates, turn)
    return choose(is_trial | is_measurement, audited, choose(of_parents, parents, children))


def _with_candidate(candidates: Genes, row: int, genes: Genes) -> Genes:
    return tuple(old.at[row].set(new) for old, new in zip(candidates, genes, strict=True))


def _after_trial(ledger: Ledger, young: Members, counted: Array, restarts: Array) -> Ledger:
    """The centre wins unless it is clearly beaten.

    After a restart the old answer has that privilege, until the new centre has beaten it.
    """
    # Ties, as at a capped score, go to the earlier; the champion has the least evidence behind it.
    order = jnp.where(
        restarts == ledger.restarts,
        np.array([_CENTRE, _ANSWER, _CHAMPION], np.int32),
        np.array([_ANSWER, _CENTRE, _CHAMPION], np.int32),
    )
    groups = (np.arange(len(counted), dtype=np.int32) % 3 == order[:, None]) & counted
    costs, violation, errors = _estimates(young, groups)
    margins = _SIGNIFICANT * jnp.nan_to_num(jnp.hypot(errors, errors[0]))
    place = champion(jnp.where(np.arange(3) == 0, costs, costs + margins), violation)
    winner = jnp.where(jnp.isfinite(costs[place]), order[place], _ANSWER)
    forgotten = dataclasses.replace(ledger.champion, costs=jnp.nan * ledger.champion.costs)
    return dataclasses.replace(
        ledger,
        candidates=_with_candidate(ledger.candidates, _ANSWER, take(ledger.candidates, winner)),
        champion=forgotten,
        restarts=jnp.where(winner == _CENTRE, restarts, ledger.restarts),
    )


def _measured(state: State, young: Members, counted: Array) -> tuple[Best, Array]:
    """The answer with its estimate, and the estimate's standard error."""
    cost, violation, error = take(_estimates(young, counted[None]), 0)
    old = state._evaluated()[1]
    x, aux = take((state._asked, young.aux), (counted & young.finite).argmax())
    # For `stall`, only the first estimate or a better one is a gain.
    assert state.fun_error is not None
    gained = beats(cost, violation, old.cost, old.violation) | jnp.isnan(state.fun_error)
    return Best(x, cost, violation, jnp.where(gained, state.nit + 1, old.generation), aux), error


def _noise_ratio(old: Members, parents: Members, children: Members) -> Array:
    """How far a parent's two scores differ, over how far two children's do."""
    everyone = jnp.bool_(True)
    noise = _mean(abs(parents.costs - old.costs), everyone)
    differences = _mean(abs(children.costs - jnp.roll(children.costs, 1)), everyone)
    return jnp.nan_to_num(noise / differences, posinf=1)


def _next_effort(resampling: Resampling, effort: Array, ratio: Array, nit: Array) -> Array:
    effort *= jnp.clip((ratio / resampling.ratio) ** 2, 0.25, 1.5)
    least = jnp.where(ratio > _NEGLIGIBLE, 1, _LEAST_EFFORT)
    most = 1 + jnp.minimum(nit * _LONGEST_SHARE / 2, (nit / _EARLY) ** 3)
    return jnp.clip(effort, least, most)


def _centre(members: Members, old: Genes, kept: Array, kinds: list[str]) -> Genes:
    """The best member, but with real genes that average the better half, over recent broods."""
    costs = jnp.where(members.finite, members.costs, jnp.inf)
    if (violation := members.infeasibility) is not None:
        costs = jnp.where(violation == violation.min(), costs, jnp.inf)
    is_better = (2 * ordering.ranks(-costs) < len(costs)) & jnp.isfinite(costs)
    genes = []
    for every, best, before, kind in zip(
        members.genes, _best_of(members).genes, old, kinds, strict=True
    ):
        mean = _mean(every.T, is_better) if kind == "real" else None
        blend = best[0] if mean is None else mean + kept * (before - mean)
        genes.append(jnp.where(is_better.any(), blend, best[0]))
    return tuple(genes)


@dataclasses.dataclass(frozen=True)
class Account:
    """What one generation's values come to."""

    ledger: Ledger
    best: Best
    is_complete: Array
    """Whether the brood has had its generations, and goes on to replacement."""
    children: Members
    parents: Members
    """These two have their means."""


def account(
    resampling: Resampling,
    key: Array,
    state: State,
    members: Members,
    young: Members,
    counted: Array,
) -> Account:
    """`members` and `young` are those of all islands, and as many."""
    (deme, best), ledger, nit = state._evaluated(), state._ledger, state.nit + 1
    assert ledger is not None
    of_parents, is_trial, is_measurement = resampling._stage(state)
    searches = ~(is_trial | is_measurement)
    ledger = dataclasses.replace(
        ledger,
        rounds=ledger.rounds + searches,
        children=_tallied(ledger.children, young, counted & searches & ~of_parents),
        parents=_tallied(ledger.parents, young, counted & of_parents),
        brood=choose(searches & ~of_parents, young.genes, ledger.brood),
    )
    children = _means(ledger.children, dataclasses.replace(young, genes=ledger.brood))
    parents = _means(ledger.parents, members)

    has_parents = ledger.owed >= 1
    rounds = jnp.where(has_parents, 2, 1) * jnp.round(ledger.effort).clip(1)
    is_complete = searches & (ledger.rounds >= rounds)
    ratio = _noise_ratio(members, parents, children)
    effort = choose(has_parents, _next_effort(resampling, ledger.effort, ratio, nit), ledger.effort)
    rivals = join(ledger.champion, dataclasses.replace(children, genes=()))
    stays = champion(rivals.costs, rivals.infeasibility) == 0
    new = choose(stays, take(ledger.candidates, _CHAMPION), take(_best_of(children).genes, 0))
    completed = dataclasses.replace(
        ledger,
        key=rng.words(key, (2,)),
        began=nit.astype(np.int32),
        rounds=jnp.int32(0),
        effort=effort,
        owed=jnp.where(has_parents, 0, ledger.owed) + effort.clip(max=1) / _BROODS_ON_TRUST,
        children=blank(ledger.children),
        parents=blank(ledger.parents),
        candidates=_with_candidate(ledger.candidates, _CHAMPION, new),
        champion=_best_of(rivals),
    )
    tried = _after_trial(ledger, young, counted, deme.restarts.sum(dtype=np.int32))
    ledger = choose(is_complete, completed, choose(is_trial, tried, ledger))

    measured, error = _measured(state, young, counted)
    tells = is_measurement & jnp.isfinite(measured.cost)
    ledger = dataclasses.replace(ledger, error=jnp.where(tells, error, ledger.error))
    return Account(ledger, choose(tells, measured, best), is_complete, children, parents)


def centred(ledger: Ledger, members: Members, kinds: list[str]) -> Ledger:
    """`ledger`, with the centre moved toward the new population."""
    kept = jnp.where(ledger.effort > 1, _CENTRE_KEPT, 0)
    centre = _centre(members, take(ledger.candidates, _CENTRE), kept, kinds)
    return dataclasses.replace(
        ledger, candidates=_with_candidate(ledger.candidates, _CENTRE, centre)
    )
