"""The inner loop of annealing: try swaps of one beacon for a free site, at one temperature.

A swap is judged from the few words and scans that its two candidates touch, so its cost does not
grow with the building. All sums are of integers: they vectorise, and never drift.
"""

import numpy as np
from numpy.typing import NDArray

from covbsm_utils.compiled import compiled, compiled_helper
from covbsm_utils.geometry import Ints
from covbsm_utils.planning.search.bitmaps import Bitmaps, Words
from covbsm_utils.planning.search.scan_table import PER_HALVING, PLACES, ScanTable

# About the cost of a scan whose error is a little above the usual one.
FULL_COST = 1 << 20
# In the bits of a single-precision number: one step of a term, and 2^14, the best place's weight.
_BITS_PER_STEP, _BITS_OF_FULL_WEIGHT = (1 << 23) // PER_HALVING, (127 + 14) << 23
_FAR_MOVES = 0.15
_FIRST_SAMPLE = 48
# Standard errors by which a sample must exceed the limit.
_STANDARD_ERRORS = 1.2


@compiled
def swap_beacons(
    maps: Bitmaps,
    table: ScanTable,
    neighbours: Ints,
    chosen: Ints,
    fixed: int,
    target: tuple[int, int, int, bool],
    shortfall_penalty: float,
    temperature: float,
    moves: int,
    rng: np.random.Generator,
) -> tuple[Ints, int, int]:
    """Move `chosen[fixed:]` in place. Returns the best set met, its shortfall and its cost.

    `target` is the number of words, k, the cells to cover, and whether with a spare. The energy
    is the scans' cost plus `shortfall_penalty` for each cell short. The best set has the least
    shortfall, and then the least cost. Without scans, the first set with no shortfall ends it.
    """
    word_count, k, goal, spare = target
    # Bit b of every cell's count is in plane b.
    planes = np.zeros((word_count, int(np.log2(len(chosen) + k)) + 2), np.uint64)
    # The cells that hear exactly k - 1 and exactly k beacons.
    edge = np.zeros((2, word_count), np.uint64)
    edge[0] = ~np.uint64(0) if k == 1 else np.uint64(0)
    scratch = np.zeros(word_count, np.uint64)
    totals = table.base.copy()
    costs, new_costs = np.zeros((2, len(totals)), np.int64)
    is_taken = np.zeros(len(neighbours), np.bool_)
    covered = 0
    for candidate in chosen:
        covered += _update_counts(maps, candidate, True, planes, edge, k)
        _add_rows(table, candidate, 1, totals)
        is_taken[candidate] = True
    nothing = np.zeros((1, PLACES), np.uint8)
    for scan in range(len(totals)):
        costs[scan] = _cost(table, totals, scan, nothing, 0, nothing, 0)
    cost = costs.sum()
    short = max(goal - covered + (_worst_single_loss(maps, chosen, edge) if spare else 0), 0)
    best, best_short, best_cost = chosen.copy(), short, cost
    # No swap lowers the cost by more than about one beacon's share of it.
    max_swap_gain = cost / len(chosen)

    for _ in range(moves if len(chosen) > fixed else 0):
        if best_short == 0 and len(totals) == 0:
            break
        slot = fixed + int(rng.random() * (len(chosen) - fixed))
        old, pick = chosen[slot], rng.random()
        if rng.random() < _FAR_MOVES:
            new = int(pick * len(neighbours))
        else:
            new = neighbours[old, int(pick * pick * neighbours.shape[1])]
        if is_taken[new]:
            continue
        allowed = -temperature * np.log(1 - rng.random())
        new_covered = covered + _coverage_change(maps, old, new, edge, scratch)
        new_short = max(goal - new_covered, 0)
        if shortfall_penalty * (new_short - short) > allowed + max_swap_gain:
            continue
        limit = allowed - shortfall_penalty * (new_short - short)
        change = 0
        if len(totals):
            change = _cost_change(table, old, new, totals, costs, new_costs, nothing, limit)
        if change > limit:
            continue
        _update_counts(maps, old, False, planes, edge, k)
        _update_counts(maps, new, True, planes, edge, k)
        chosen[slot] = new
        if spare:
            new_short = max(goal - new_covered + _worst_single_loss(maps, chosen, edge), 0)
            if change + shortfall_penalty * (new_short - short) > allowed:
                _update_counts(maps, new, False, planes, edge, k)
                _update_counts(maps, old, True, planes, edge, k)
                chosen[slot] = old
                continue
        is_taken[old], is_taken[new] = False, True
        for candidate, sign in ((old, -1), (new, 1)):
            _add_rows(table, candidate, sign, totals)
            if len(totals):
                for scan in table.scans[table.start[candidate] : table.stop[candidate]]:
                    costs[scan] = new_costs[scan]
        covered, short, cost = new_covered, new_short, cost + change
        if (short, cost) < (best_short, best_cost):
            best[:], best_short, best_cost = chosen, short, cost
    return best, best_short, best_cost


@compiled
def changes_of_cost(table: ScanTable, chosen: Ints, candidates: Ints, is_adding: bool) -> Ints:
    """What adding each of the candidates to `chosen`, or taking it away, would do to the cost."""
    totals, nothing = table.base.copy(), np.zeros((1, PLACES), np.uint8)
    for candidate in chosen:
        _add_rows(table, candidate, 1, totals)
    costs, changes = np.zeros(len(totals), np.int64), np.zeros(len(candidates), np.int64)
    for scan in range(len(totals)):
        costs[scan] = _cost(table, totals, scan, nothing, 0, nothing, 0)
    less, more = (nothing, table.rows) if is_adding else (table.rows, nothing)
    for number, candidate in enumerate(candidates):
        for row in range(table.start[candidate], table.stop[candidate]):
            scan, i, j = table.scans[row], 0 if is_adding else row, row if is_adding else 0
            changes[number] += _cost(table, totals, scan, less, i, more, j) - costs[scan]
    return changes


@compiled_helper
def _popcount(x: np.uint64) -> int:
    count = 0
    while x:
        x &= x - np.uint64(1)
        count += 1
    return count


@compiled_helper
def _update_counts(
    maps: Bitmaps, candidate: int, up: bool, planes: Words, edge: Words, k: int
) -> int:
    """Add a beacon to the counts, or take it away. Returns the cells that it newly covers."""
    gained = 0
    for i in range(maps.start[candidate], maps.stop[candidate]):
        word, carry = maps.words[i], maps.masks[i]
        gained += _popcount(carry & edge[0, word])
        below = level = ~np.uint64(0)
        for bit in range(planes.shape[1]):
            plane = planes[word, bit] ^ carry
            carry &= ~plane if up else plane
            planes[word, bit] = plane
            below &= plane if (k - 1) >> bit & 1 else ~plane
            level &= plane if k >> bit & 1 else ~plane
        edge[0, word], edge[1, word] = below, level
    return gained


@compiled_helper
def _coverage_change(maps: Bitmaps, old: int, new: int, edge: Words, scratch: Words) -> int:
    start, stop, words, masks = maps
    change = 0
    for i in range(start[old], stop[old]):
        scratch[words[i]] = masks[i]
        change -= _popcount(masks[i] & edge[1, words[i]])
    for i in range(start[new], stop[new]):
        word, lost = words[i], scratch[words[i]]
        change += _popcount(masks[i] & ((edge[0, word] & ~lost) | (edge[1, word] & lost)))
    for i in range(start[old], stop[old]):
        scratch[words[i]] = 0
    return change


@compiled_helper
def _worst_single_loss(maps: Bitmaps, chosen: Ints, edge: Words) -> int:
    """The most cells that the loss of one beacon would uncover."""
    most = 0
    for candidate in chosen:
        cells = 0
        for i in range(maps.start[candidate], maps.stop[candidate]):
            cells += _popcount(maps.masks[i] & edge[1, maps.words[i]])
        most = max(most, cells)
    return most


@compiled_helper
def _add_rows(table: ScanTable, candidate: int, sign: int, totals: Ints) -> None:
    if len(totals):
        for i in range(table.start[candidate], table.stop[candidate]):
            scan = table.scans[i]
            for j in range(PLACES):
                totals[scan, j] += sign * table.rows[i, j]


@compiled_helper
def _cost_change(
    table: ScanTable,
    old: int,
    new: int,
    totals: Ints,
    costs: Ints,
    new_costs: Ints,
    nothing: NDArray[np.uint8],
    limit: float,
) -> int:
    """Merge the two candidates' scans, and put each one's cost after the swap into `new_costs`.

    The scans are in random order, so the first few are a fair sample. Most swaps are poor, and
    are given up as soon as the sample puts the change well above `limit`.
    """
    seen, squares, next_sample = 0, 0.0, _FIRST_SAMPLE
    i, j, change = table.start[old], table.start[new], 0
    i_stop, j_stop = table.stop[old], table.stop[new]
    while i < i_stop or j < j_stop:
        a = table.scans[i] if i < i_stop else len(totals)
        b = table.scans[j] if j < j_stop else len(totals)
        scan = min(a, b)
        if a == b:
            new_costs[scan] = _cost(table, totals, scan, table.rows, i, table.rows, j)
        elif a < b:
            new_costs[scan] = _cost(table, totals, scan, table.rows, i, nothing, 0)
        else:
            new_costs[scan] = _cost(table, totals, scan, nothing, 0, table.rows, j)
        step = new_costs[scan] - costs[scan]
        change, squares, seen = change + step, squares + step * step, seen + 1
        i, j = i + (a <= b), j + (b <= a)
        if seen == next_sample:
            share = (scan + 1) / len(totals)
            if change - _STANDARD_ERRORS * np.sqrt(squares * (1 - share)) > limit * share:
                return 2**60
            next_sample += next_sample // 2
    return change


@compiled_helper
def _cost(
    table: ScanTable,
    totals: Ints,
    scan: int,
    less: NDArray[np.uint8],
    i: int,
    more: NDArray[np.uint8],
    j: int,
) -> int:
    """A scan's cost with row i of `less` taken away and row j of `more` added.

    Its error is the standard deviation of the places, weighted by their likelihood. That is what
    the posterior mean errs by on average, and varies far less from scan to scan. Part of the cost
    rises steeply at the usual error, so that the sum follows a percentile. The rest keeps rising,
    which holds down the worst errors.
    """
    least = np.int32(2**30)
    for p in range(PLACES):
        least = min(least, np.int32(totals[scan, p] - np.int32(less[i, p]) + np.int32(more[j, p])))
    mass = x = y = np.int32(0)
    squares = np.int64(0)
    for p in range(PLACES):
        total = np.int32(totals[scan, p] - np.int32(less[i, p]) + np.int32(more[j, p]) - least)
        # Subtracting from a float's bits lowers its exponent: a rough but very cheap 2^-x.
        drop = np.int32(min(total, np.int32(30 * PER_HALVING)) * _BITS_PER_STEP)
        weight = np.int32(np.int32(_BITS_OF_FULL_WEIGHT - drop).view(np.float32))
        dx, dy = np.int32(table.dx[scan, p]), np.int32(table.dy[scan, p])
        mass = np.int32(mass + weight)
        x, y = np.int32(x + weight * dx), np.int32(y + weight * dy)
        squares += np.int64(weight) * np.int64(np.int32(dx * dx + dy * dy))
    variance = max(squares / mass - (float(x) ** 2 + float(y) ** 2) / float(mass) ** 2, 0.0)
    squared = variance * table.scale[scan] ** 2
    return int(FULL_COST * (0.7 * squared**2 / (1 + squared**2) + 0.5 * np.sqrt(squared)))
