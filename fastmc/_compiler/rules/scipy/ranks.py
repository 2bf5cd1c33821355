"""This has `rankdata`, and the tests that are made from ranks. Ties count as they do in SciPy.

Where SciPy's p-value is exact, it is looked up in a table that SciPy itself makes when tracing.
"""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ir.nodes import Term
from ...ir.tape import active, op, where
from ...values.arrays import holds_traced
from ...values.kinds import Value, call, number
from ...values.memory import Column
from ...values.numbers import term_of
from ...values.rows import WHOLE, Rows, plus
from ...values.sequences import array_of, rows_of
from ...values.sorting import order_of
from .common import (
    ALTERNATIVES,
    Result,
    chi_square,
    data_of,
    normal_p,
    require,
    require_option,
    rounded,
    test,
)
from .inference import correlation, p_value_of_t

_MOST_TABULATED, _MOST_PAIRED = 4096, 200


class Ranks(NamedTuple):
    """Each item's ranks would run from `low` to `high`, if its ties were broken."""

    low: Any
    high: Any

    @property
    def average(self) -> Any:
        return (self.low + self.high) / 2

    @property
    def ties(self) -> Any:
        """Return the sum of t**3 - t over the groups of t equal items."""
        return np.sum((self.high - self.low + 1) ** 2 - 1)


def ranks_of(data: Any) -> Ranks:
    """Go through the items in order once from each end, to find where each run of ties begins."""
    rows = rows_of(data)
    order, low, high = order_of(rows), Column(rows.most), Column(rows.most)

    def note(column: Column, k: Term, last: Term, rank: Term) -> Sequence[Term]:
        (place,) = order.read(k)
        (x,) = rows.read(place)
        column.save(place, rank := where(op("equal", x, last), rank, plus(k, 1.0)))
        return x, rank

    def from_the_end(k: Term, *state: Term) -> Sequence[Term]:
        return note(high, op("subtract", op("subtract", rows.length, 1.0), k), *state)

    for step in (functools.partial(note, low), from_the_end):
        active.tape.repeat_up_to(rows.length, rows.most, step, np.nan, 0.0)
    found = (Rows(WHOLE, rows.length, rows.most, lambda k, x=x: [x.load(k)]) for x in (low, high))  # type: ignore[misc]
    return Ranks(*(array_of(each, float) for each in found))


def _pooled(*groups: Value) -> tuple[Ranks, list[Any], list[Any]]:
    """Return the ranks of all the groups together, and each group's size and sum of ranks."""
    rows = [data_of(x, 1) for x in groups]
    ranks, sizes = ranks_of(call(np.concatenate, rows)), [x.size for x in rows]
    ends, average = [sum(sizes[:k]) for k in range(len(sizes) + 1)], ranks.average
    return ranks, sizes, [np.sum(average[ends[k] : ends[k + 1]]) for k in range(len(sizes))]


@test("rankdata")
def _rankdata(a: Value, method: str = "average") -> Value:
    from scipy.stats import rankdata

    require_option(method in ("average", "min", "max", "dense", "ordinal"), "rankdata")
    data, dtype = data_of(a, 0), rankdata([1], method).dtype
    if method in ("ordinal", "dense"):
        places = np.argsort(np.argsort(data, stable=True), stable=True)
        if method == "dense":
            ordered = np.sort(data)
            places = np.cumsum(ordered > np.roll(ordered, 1), dtype=int)[places]
        return (places + 1).astype(dtype)
    ranks = ranks_of(data)
    return {"average": ranks.average, "min": ranks.low, "max": ranks.high}[method].astype(dtype)


def _looked_up(table: Any, statistic: Any) -> Any:
    return call(operator.getitem, table, np.clip(statistic, 0, len(table) - 1).astype(int))


@functools.lru_cache(maxsize=32)
def _mann_whitney_table(m: int, n: int, alternative: str) -> Any:
    """Make a pair of samples for each U, by moving the first sample's items past the second's."""
    from scipy.stats import mannwhitneyu

    passed = np.clip(np.arange(m * n + 1)[:, None] - n * np.arange(m), 0, n)
    x, y = passed - 0.5 + np.arange(m) / (4 * m), np.arange(n, dtype=float)[None]
    return mannwhitneyu(x, y, alternative=alternative, method="exact", axis=1).pvalue


@test("mannwhitneyu")
def _mann_whitney(
    x: Value,
    y: Value,
    use_continuity: bool = True,
    alternative: str = "two-sided",
    *,
    method: str = "auto",
) -> Result:
    is_known = alternative in ALTERNATIVES and method in ("auto", "asymptotic", "exact")
    require_option(is_known, "mannwhitneyu")
    ranks, (m, n), (total, _) = _pooled(x, y)
    u, ties, size = total - m * (m + 1) / 2, ranks.ties, m + n
    excess = {"two-sided": abs(u - m * n / 2), "less": m * n / 2 - u, "greater": u - m * n / 2}
    variance = m * n / 12 * (size + 1 - ties / (size * (size - 1)))
    require(variance > 1e-9)
    z = (excess[alternative] - 0.5 * use_continuity) / np.sqrt(variance)
    p = np.minimum(normal_p(z, "greater") * (2 if alternative == "two-sided" else 1), 1.0)
    is_exact = method != "asymptotic" and (method == "exact" or (m <= 8) | (n <= 8))
    if holds_traced([m, n]) or m * n > _MOST_TABULATED or method == "exact":
        is_needed = is_exact & ((ties == 0) if method == "auto" else True)
        is_easy = not holds_traced([m, n]) and m * n <= _MOST_TABULATED
        require(ties == 0 if is_easy else np.logical_not(is_needed), "it needs an exact p-value")
        is_exact = is_exact if is_easy else False
    if is_exact:
        p = np.where(ties == 0, _looked_up(_mann_whitney_table(m, n, alternative), u), p)[()]
    return Result.of({"statistic": u, "pvalue": p})


@test("ranksums")
def _rank_sums(x: Value, y: Value, alternative: str = "two-sided") -> Result:
    _, (m, n), (total, _) = _pooled(x, y)
    z = (total - m * (m + n + 1) / 2) / np.sqrt(m * n * (m + n + 1) / 12)
    return Result.of({"statistic": rounded(z), "pvalue": normal_p(z, alternative)})


@test("kruskal")
def _kruskal(*groups: Value) -> Result:
    require_option(len(groups) > 1, "kruskal")
    ranks, sizes, totals = _pooled(*groups)
    n = sum(sizes)
    spread = sum((t - k * (n + 1) / 2) ** 2 / k for t, k in zip(totals, sizes, strict=True))
    h = 12 * spread / (n * (n + 1)) / (1 - ranks.ties / (n**3 - n))
    return Result.of(chi_square(h, len(groups) - 1))


@test("friedmanchisquare")
def _friedman(*treatments: Value) -> Result:
    require_option(2 < (k := len(treatments)) <= 16, "friedmanchisquare")
    rows = [data_of(x, 1) for x in treatments]
    n, totals, ties = rows[0].size, [], 0
    for row in rows:
        require(np.all(row == row) & (row.size == n))
        below, equal = (sum(1 * f(x, row) for x in rows) for f in (operator.lt, operator.eq))
        totals.append(np.sum(below + (equal + 1) / 2))
        ties += np.sum(equal**2 - 1)
    spread = sum((total - n * (k + 1) / 2) ** 2 for total in totals)
    statistic = 12 * spread / (k * n * (k + 1)) / (1 - ties / (k * (k * k - 1) * n))
    return Result.of(chi_square(statistic, k - 1))


@functools.lru_cache(maxsize=32)
def _signed_rank_table(n: int, alternative: str) -> Any:
    """Make a sample for each sum of the positive ranks, by taking the largest ranks that fit."""
    from scipy.stats import wilcoxon

    left, columns = np.arange(n * (n + 1) // 2 + 1), []
    for rank in range(n, 0, -1):
        columns.append(np.where(left >= rank, rank, -rank))
        left = left - rank * (left >= rank)
    return wilcoxon(np.transpose(columns), alternative=alternative, method="exact", axis=1).pvalue


def _by_all_signs(ranks: Any, total: Any, alternative: str) -> Any:
    """Count the choices of signs that give each sum of positive ranks. Ranks are doubled here."""
    tape, rows, goal = active.tape, rows_of(2 * ranks), term_of(2 * total)
    ways = Column(size := rows.most * (rows.most + 1) + 1)

    def start(k: Term) -> Sequence[Term]:
        ways.save(k, op("equal", k, 0.0))
        return ()

    def add_rank(j: Term) -> Sequence[Term]:
        (rank,) = rows.read(j)

        def spread(k: Term) -> Sequence[Term]:
            source = op("subtract", place := op("subtract", size - 1.0, k), rank)
            more = where(op("less", source, 0.0), 0.0, ways.load(op("larger", 0.0, source)))
            ways.save(place, op("multiply", op("add", ways.load(place), more), 0.5))
            return ()

        return tape.repeat(size, spread)

    def count(k: Term, *sums: Term) -> Sequence[Term]:
        tests = op("less_equal", k, goal), op("less_equal", goal, k)
        return [op("fma", x, ways.load(k), y) for x, y in zip(tests, sums, strict=True)]

    tape.repeat(size, start)
    tape.repeat_up_to(rows.length, rows.most, add_rank)
    less, greater = (number(x, np.float64) for x in tape.repeat(size, count, 0.0, 0.0))
    both = np.minimum(2 * np.minimum(less, greater), 1.0)
    return {"two-sided": both, "less": less, "greater": greater}[alternative]


@test("wilcoxon")
def _wilcoxon(
    x: Value,
    y: Value = None,
    zero_method: str = "wilcox",
    correction: bool = False,
    alternative: str = "two-sided",
    method: str = "auto",
) -> Result:
    """Zeros have the lowest ranks, and `zero_method` says what becomes of those."""
    is_known = zero_method in ("wilcox", "pratt") and alternative in ALTERNATIVES
    require_option(is_known and method in ("auto", "asymptotic", "approx", "exact"), "wilcoxon")
    d = data_of(x) if y is None else data_of(x) - data_of(y)
    ranks, n, zeros = ranks_of(abs(d)), d.size, np.sum(d == 0)
    own = np.where(d == 0, 0.0, ranks.average - zeros * (zero_method == "wilcox"))
    positive, total, error = np.sum(own * (d > 0)), np.sum(own), np.sqrt(np.sum(own**2)) / 2
    require(zeros < n)
    z = (positive - total / 2) / error
    sign = {"two-sided": np.sign(z), "less": -1, "greater": 1}[alternative]
    p = normal_p(z := z - sign * 0.5 * correction / error, alternative)
    is_plain = (zeros == 0) & (ranks.ties == 0)
    if method == "exact":
        require_option(not holds_traced(n) and n * n <= _MOST_TABULATED, "wilcoxon")
        require(is_plain, "it needs an exact p-value")
        p = _looked_up(_signed_rank_table(n, alternative), positive)
    elif method == "auto" and holds_traced(n):
        require((n > 50) | ((n > 13) & ~is_plain), "it needs an exact p-value")
    elif method == "auto" and n <= 50:
        if n <= 13:
            with active.tape.only(term_of(~is_plain)):
                p = _by_all_signs(own, positive, alternative)
        p = np.where(is_plain, _looked_up(_signed_rank_table(n, alternative), positive), p)[()]
    is_two_sided = alternative == "two-sided"
    listed = {"statistic": np.minimum(positive, total - positive) if is_two_sided else positive}
    has_z = method not in ("auto", "exact")
    others = {"zstatistic": rounded(-abs(z) if is_two_sided else z)} if has_z else {}
    return Result.of({**listed, "pvalue": p}, **others)


@test("spearmanr")
def _spearman(a: Value, b: Value, *, alternative: str = "two-sided") -> Result:
    x, y = (ranks_of(data_of(each, 3)).average for each in (a, b))
    _, r, p = correlation(x, y, alternative)
    return Result.of({"statistic": (r := rounded(r)), "pvalue": rounded(p)}, correlation=r)


@functools.lru_cache(maxsize=32)
def _kendall_table(n: int, alternative: str) -> Any:
    """Make an order for each number of inversions, by taking the latest items that fit first."""
    from scipy.stats import kendalltau

    def order(inversions: int) -> Iterator[int]:
        left = [*range(n)]
        while left:
            inversions -= (place := min(inversions, len(left) - 1))
            yield left.pop(place)

    orders = ([*order(k)] for k in range(n * (n - 1) // 2 + 1))
    return np.array([kendalltau(range(n), x, alternative=alternative).pvalue for x in orders])


@test("kendalltau")
def _kendall(x: Value, y: Value, *, alternative: str = "two-sided") -> Result:
    """This is tau-b. SciPy's p-value is exact for few data with no ties, or nearly sorted ones."""
    rows = [data_of(each, 3) for each in (x, y)]
    n = rows[0].size
    require_option(not holds_traced([n, rows[1].size]) and n <= _MOST_PAIRED, "kendalltau")
    score = np.sum(operator.mul(*(np.sign(each[:, None] - each) for each in rows))) / 2
    pairs, sizes = n * (n - 1), [ranks.high - ranks.low + 1 for ranks in map(ranks_of, rows)]
    twos, threes, spread = (
        [np.sum((t - 1) * weight(t)) for t in sizes]
        for weight in (lambda t: 1, lambda t: t - 2, lambda t: 2 * t + 5)
    )
    require(np.isfinite(score) & (twos[0] < pairs) & (twos[1] < pairs))
    tau = np.clip(2 * score / np.sqrt((pairs - twos[0]) * (pairs - twos[1])), -1, 1)
    variance = (pairs * (2 * n + 5) - sum(spread)) / 18 + twos[0] * twos[1] / (2 * pairs)
    variance += threes[0] * threes[1] / (9 * pairs * (n - 2))
    p, is_plain = normal_p(score / np.sqrt(variance), alternative), sum(twos) == 0
    if n <= 33:
        exact = _looked_up(_kendall_table(n, alternative), (pairs / 2 - score) / 2)
        p = np.where(is_plain, exact, p)[()]
    else:
        require(~is_plain | (abs(score) < pairs / 2 - 2), "it needs an exact p-value")
    return Result.of({"statistic": (tau := rounded(tau)), "pvalue": p}, correlation=tau)


@test("brunnermunzel")
def _brunner_munzel(x: Value, y: Value, alternative: str = "two-sided") -> Result:
    """An item's place is its rank among all the items, less its rank in its own group."""
    rows = data_of(x), data_of(y)
    ranks, (m, n), totals = _pooled(*rows)
    pooled = ranks.average[:m], ranks.average[m:]
    places = (
        among_all - ranks_of(row).average for among_all, row in zip(pooled, rows, strict=True)
    )
    a, b = (each.size * each.var(ddof=1) for each in places)
    require(a + b > 1e-9)
    w = m * n * (totals[1] / n - totals[0] / m) / ((m + n) * np.sqrt(a + b))
    p = p_value_of_t(-w, (a + b) ** 2 / (a * a / (m - 1) + b * b / (n - 1)), alternative)
    return Result.of({"statistic": rounded(w), "pvalue": rounded(p)})
