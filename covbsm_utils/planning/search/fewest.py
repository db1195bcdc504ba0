"""The least count that meets the coverage target, whatever that does to the accuracy."""

import math

import numpy as np

from covbsm_utils.planning.search.annealing import Annealer, greedy_cover
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.planning.search.lower_bound import lower_bound_and_best
from covbsm_utils.planning.search.problem import Problem, SearchResult, order_by_gain

MOVES_PER_BEACON = 100_000
_USUAL_PROOF_S = 10.0
# A search for so few beacons takes a second or two, and always finishes. A short time limit then
# only shortens the proof, and the beacons stay the same.
_FEW = 40


def fewest(problem: Problem, n: int | None, with_proof: bool = True) -> SearchResult:
    """Anneal the count down, then let HiGHS bound it. With n, cover the most with that many."""
    annealer, clock = Annealer(problem), problem.clock
    if max(len(greedy_cover(problem, [], None, np.random.default_rng(0))), n or 0) <= _FEW:
        problem.clock = Clock()
    chosen = annealer.fewest(MOVES_PER_BEACON)
    seconds = proof_seconds(clock, 1 if n is None and problem.own_objective is None else 0.5)
    bound, chosen = lower_bound_and_best(problem, chosen, seconds * with_proof)
    if n is not None:
        chosen = annealer.resized(chosen, n)
        chosen, _ = annealer.cover(chosen, MOVES_PER_BEACON * n)
    if problem.own_objective is not None:
        chosen = annealer.anneal_objective(chosen)
    # The bound is for the target; where the sites cannot meet that, no count can.
    proven = len(problem.installed) + bound if problem.goal == problem.needed else None
    return SearchResult(order_by_gain(problem, chosen)[0], lower_bound=proven)


def proof_seconds(clock: Clock, share: float = 1.0) -> float:
    """A share of the time that is left; without a limit, the usual time."""
    return _USUAL_PROOF_S if math.isinf(clock.left_s) else share * clock.left_s
