"""Searching under noise: generations that evaluate points again, and the point to believe in."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._algorithms.wrappers.means import (
    RunningMean,
    as_members,
    best_of,
    masked_mean,
    no_means,
    trial_winner,
    with_values,
)
from jaxga._algorithms.wrappers.measuring import counted_rows, measured
from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import blank, choose, cycled, join, take, when
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import node, operator
from jaxga._core.types import PyTree, Rate
from jaxga._engine import checked
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.fitness import champion
from jaxga._engine.population import Best, Pending, Population
from jaxga._engine.protocol import WRAPPER, Profile
from jaxga._engine.task import Task
from jaxga._spaces.genes import Genes
from jaxga._storage.names import stored_as
from jaxga.operators import Members

# The rows of `ResamplingState.candidates`.
_CENTRE, _CHAMPION, _ANSWER = range(3)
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
_NEEDS = (
    "resampling needs one objective, a population that does not grow, and one child for each "
    "member, as under Elitist, Plus or OneToOne without reevaluate"
)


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
    `fun_error`, so the estimate is unbiased. Constraints are averaged too: a point is feasible if
    their means are, and in a trial it must be clearly so.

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


@stored_as("ResamplingState")
@node
class ResamplingState:
    inner: PyTree
    key: Array
    began: Array
    """The present brood is proposed again in each of its generations, from this key and `nit`."""
    rounds: Array
    """The generations that it has had."""
    effort: Array
    """Evaluations for each parent in a brood. Below 1, only some broods measure their parents."""
    credit: Array
    """From 1 on, this one does."""
    genes: Genes
    """The children as they were evaluated."""
    children: RunningMean
    parents: RunningMean
    candidates: Genes
    """(3, genes): the centre of the search, the best child since the last trial, and the answer."""
    champion: Members
    """That child's value."""
    restarts: Array
    """How many there had been when the answer was found."""


def _first_state(key: Array, inner: Population) -> ResamplingState:
    members, zero = inner.members, jnp.int32(0)
    best = best_of(members)
    return ResamplingState(
        inner=inner.memory,
        key=rng.words(key, (2,)),
        began=zero,
        rounds=zero,
        effort=jnp.ones((), float),
        credit=jnp.ones((), float),
        genes=members.genes,
        children=no_means(members),
        parents=no_means(members),
        candidates=cycled(best.genes, 3),
        champion=dataclasses.replace(best, genes=()),
        restarts=zero,
    )


def _with_candidate(candidates: Genes, row: int, genes: Genes) -> Genes:
    return tuple(old.at[row].set(new) for old, new in zip(candidates, genes, strict=True))


def _after_trial(
    state: ResamplingState, found: Members, margins: Array | None, counted: Array, restarts: Array
) -> ResamplingState:
    """The centre wins unless it is clearly beaten.

    After a restart the old answer has that privilege, until the new centre has beaten it.
    """
    # Ties, as at a capped score, go to the earlier; the champion has the least evidence behind it.
    order = jnp.where(
        restarts == state.restarts,
        np.array([_CENTRE, _ANSWER, _CHAMPION], np.int32),
        np.array([_ANSWER, _CENTRE, _CHAMPION], np.int32),
    )
    groups = (np.arange(len(counted), dtype=np.int32) % 3 == order[:, None]) & counted
    place, has_value = trial_winner(found, margins, groups)
    winner = jnp.where(has_value, order[place], _ANSWER)
    forgotten = dataclasses.replace(state.champion, costs=jnp.nan * state.champion.costs)
    return dataclasses.replace(
        state,
        candidates=_with_candidate(state.candidates, _ANSWER, take(state.candidates, winner)),
        champion=forgotten,
        restarts=jnp.where(winner == _CENTRE, restarts, state.restarts),
    )


def _noise_ratio(old: Members, parents: Members, children: Members) -> Array:
    """How far a parent's two scores differ, over how far two children's do."""
    everyone = jnp.bool_(True)
    noise = masked_mean(abs(parents.costs - old.costs), everyone)
    differences = masked_mean(abs(children.costs - jnp.roll(children.costs, 1)), everyone)
    return jnp.nan_to_num(noise / differences, posinf=1)


def _next_effort(resampling: Resampling, effort: Array, ratio: Array, nit: Array) -> Array:
    effort *= jnp.clip((ratio / resampling.ratio) ** 2, 0.25, 1.5)
    least = jnp.where(ratio > _NEGLIGIBLE, 1, _LEAST_EFFORT)
    most = 1 + jnp.minimum(nit * _LONGEST_SHARE / 2, (nit / _EARLY) ** 3)
    return jnp.clip(effort, least, most)


def _centre(members: Members, old: Genes, kept: Array, task: Task) -> Genes:
    """The middle of the better half: for real genes its mean, over recent broods too."""
    costs = jnp.where(members.finite, members.costs, jnp.inf)
    if (violation := members.infeasibility) is not None:
        costs = jnp.where(violation == violation.min(), costs, jnp.inf)
    is_better = (2 * ordering.ranks(-costs) < len(costs)) & jnp.isfinite(costs)
    best, genes = take(best_of(members).genes, 0), []
    typical = task._genome.consensus(members.genes, is_better, best)
    for index, chromosome in enumerate(task.chromosomes):
        middle = typical[index]
        if chromosome._genes.ordered:
            mean = masked_mean(members.genes[index].T, is_better)
            middle = mean + kept * (old[index] - mean)
        genes.append(jnp.where(is_better.any(), middle, best[index]))
    return tuple(genes)


def _next_brood(
    resampling: Resampling,
    key: Array,
    state: ResamplingState,
    scores: tuple[Members, Members, Members],
    nit: Array,
) -> ResamplingState:
    """`scores` are the members' old ones, and the means of the parents and of the children."""
    has_parents, children = state.credit >= 1, scores[2]
    effort = _next_effort(resampling, state.effort, _noise_ratio(*scores), nit)
    effort = choose(has_parents, effort, state.effort)
    rivals = join(state.champion, dataclasses.replace(children, genes=()))
    stays = champion(rivals.costs, rivals.infeasibility) == 0
    new = choose(stays, take(state.candidates, _CHAMPION), take(best_of(children).genes, 0))
    return dataclasses.replace(
        state,
        key=rng.words(key, (2,)),
        began=nit.astype(np.int32),
        rounds=jnp.int32(0),
        effort=effort,
        credit=jnp.where(has_parents, 0, state.credit) + effort.clip(max=1) / _BROODS_ON_TRUST,
        children=blank(state.children),
        parents=blank(state.parents),
        candidates=_with_candidate(state.candidates, _CHAMPION, new),
        champion=best_of(rivals),
    )


@operator
class Resampled(Wrapper):
    """Any algorithm for one objective, made to average noise out and to report an honest value.

    `jaxga.Resampling` says how. The algorithm inside sees means, and no aux. Put other wrappers
    inside this one.

    Example:
        >>> import jaxga
        >>> averaging = jaxga.algorithms.Resampled(jaxga.GA(10), jaxga.Resampling(ratio=0.5))

    Args:
        algorithm: It must propose one point for each member, the same ones from the same key.
        resampling: How much to average, and how often to measure the answer.
    """

    algorithm: Algorithm
    resampling: Resampling = Resampling()

    def __post_init__(self) -> None:
        self._check_fields("resampling", Resampling)

    def _unwrapped(self, population: Population) -> Population:
        return Population(population.members, population.memory.inner)

    def _stage(self, state: ResamplingState, task: Task) -> tuple[Array, Array, Array]:
        """Whether the coming generation goes to the parents, to a trial, or to a measurement."""
        before_end = (task._horizon - task._nit - 1) % self.resampling.interval
        parents_turn = (state.credit >= 1) & (state.rounds % 2 == 1)
        return (before_end > 1) & parents_turn, before_end == 1, before_end == 0

    def start(self, key: Array, members: Members, task: Task) -> Population:
        inner = super().start(key, dataclasses.replace(members, aux=None), task)
        if inner.count is not None or len(inner.members.costs) != task.size:
            raise ValueError(_NEEDS)
        return Population(inner.members, _first_state(rng.stream(key, WRAPPER), inner))

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        state = population.memory
        # The count of evaluations moves while a brood stays, and the brood must not move with it.
        own = dataclasses.replace(task, spent=(task.generation + 1) * task.size)
        pending = super().propose(rng.as_key(state.key), population, own)
        if pending.count is not None:
            raise ValueError(_NEEDS)
        of_parents, is_trial, is_measurement = self._stage(state, task)
        turn = jnp.where(is_trial, np.arange(task.size, dtype=np.int32) % 3, _ANSWER)
        searched = choose(of_parents, population.members.genes, pending.genes)
        genes = choose(is_trial | is_measurement, take(state.candidates, turn), searched)
        return Pending(genes, pending.notes, known=blank(pending.known))

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        state, members, counted = (
            population.memory,
            population.members,
            counted_rows(pending, found),
        )
        of_parents, is_trial, is_measurement = self._stage(state, task)
        searches = ~(is_trial | is_measurement)
        state = dataclasses.replace(
            state,
            inner=None,
            rounds=state.rounds + searches,
            children=with_values(
                state.children, found, task._margins, counted & searches & ~of_parents
            ),
            parents=with_values(state.parents, found, task._margins, counted & of_parents),
            genes=choose(searches & ~of_parents, found.genes, state.genes),
        )
        children = as_members(state.children, dataclasses.replace(found, genes=state.genes))
        parents = as_members(state.parents, members)

        # A brood goes on to the algorithm only once it has had all its generations.
        rounds = jnp.where(state.credit >= 1, 2, 1) * jnp.round(state.effort).clip(1)
        is_complete = searches & (state.rounds >= rounds)
        own_key, scores = rng.stream(key, WRAPPER), (members, parents, children)
        completed = _next_brood(self.resampling, own_key, state, scores, task._nit + 1)
        restarts = (self._epoch(population) // 2).sum(dtype=np.int32)
        tried = _after_trial(state, found, task._margins, counted, restarts)
        state = choose(is_complete, completed, choose(is_trial, tried, state))

        def updated() -> tuple[Population, Genes]:
            before = Population(parents, population.memory.inner)
            brood = Pending(children.genes, pending.notes)
            after = checked.update(self.algorithm, key, before, brood, children, task)
            kept = jnp.where(state.effort > 1, _CENTRE_KEPT, 0)
            centre = _centre(after.members, take(state.candidates, _CENTRE), kept, task)
            return after, _with_candidate(state.candidates, _CENTRE, centre)

        unchanged = self._unwrapped(population), state.candidates
        inner, candidates = when(is_complete, updated, unchanged, is_light=True)
        state = dataclasses.replace(state, inner=inner.memory, candidates=candidates)
        return Population(inner.members, state)

    def _answer(
        self,
        lowest: Best,
        population: Population | None,
        pending: Pending,
        points: PyTree,
        found: Members,
        task: Task,
    ) -> Best:
        tells = population is not None and self._stage(population.memory, task)[2]
        return measured(tells, lowest, pending, points, found, task)

    def _whose_key(self, population: Population, task: Task, rows: Array) -> Array:
        _, is_trial, is_measurement = self._stage(population.memory, task)
        return jnp.where(is_trial | is_measurement, rows, 0)

    @property
    def _profile(self) -> Profile:
        inner = self.algorithm._profile
        return inner._replace(reevaluates=True, estimates_every=self.resampling.interval)

    def _check(self, task: Task) -> None:
        super()._check(task)
        self._refuse_estimates_inside()
        if self.several_objectives or set(self.batch_sizes(task)) != {task.size}:
            raise ValueError(_NEEDS)

    def _generation(self, population: Population, nit: Array) -> Array:
        return population.memory.began.astype(nit.dtype)
