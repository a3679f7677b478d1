"""The solver alone, in this process: against its peers, on two cores, and with each addition."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import numpy as np
import peers
import polars as pl
from make_network import network

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.engines.stage import Part
from consignflow.flows.models import choose_model
from consignflow.flows.preparing import check_and_estimate
from consignflow.flows.stages import OPTIMIZE
from consignflow.model.paper.pricing import price_kernel
from consignflow.model.paper.records import PaperRules
from consignflow.model.paper.solve import solve
from consignflow.model.pricing import totals
from consignflow.model.profit import CRISP, TOTALS
from consignflow.model.records import CASES, Floats, Network
from consignflow.schemas.clock import read_clock
from consignflow.schemas.settings import Execution, Settings
from consignflow.tasks.defuzzify import defuzzify
from consignflow.tasks.ingest import ingest_frames
from consignflow.tasks.optimize.batches import Batch, split
from consignflow.tasks.optimize.solving import optimize_batch

Row = tuple[str, str, str, bool | None]
"""Measure, target, what was measured, and whether that meets the target, if that is clear.

Times vary by a third, so a limit on one leaves at least that much above its usual value. It is
there to catch a regression, or a cost that grows faster than the input.
"""

REPEATS = 7


def batches_of(tables: dict[str, pl.DataFrame]) -> list[Batch]:
    settings = Settings()
    with plain_runner(settings.execution) as runner:
        inputs = ingest_frames(tables, {})
        problem = defuzzify(check_and_estimate(inputs, settings, read_clock(None), runner)[0])
    return split(problem, choose_model(settings).mathematics, settings.execution.batch_lines)


def seconds(*jobs: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """The median of each. They take turns, so that a busy spell hits them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [median(own) for own in times]


def solve_all(lines: Network, rules: PaperRules) -> None:
    solve(lines, CASES, rules)


def our_profits(batch: Batch) -> Floats:
    """Cases × consignees."""
    return np.array([solved.totals[0] for solved in optimize_batch(batch).values()])


def peer_profits(peer: Callable[..., float], batch: Batch) -> Floats:
    lines, starts, (corners, days, crash_costs), *_ = batch.network()
    consignees = [
        (slice(*starts[at : at + 2]), slice(*corners[at : at + 2])) for at in range(len(starts) - 1)
    ]
    return np.array(
        [
            [peer(lines[own], case, days[its], crash_costs[its]) for own, its in consignees]
            for case in CASES
        ]
    )


def sample(consignees: int) -> Batch:
    """One line of each consignee, every one of another item."""
    tables = network(consignees, 100, 0)
    tables["lines"] = tables["lines"].gather_every(101)
    return batches_of(tables)[0]


def against_peers() -> Iterator[Row]:
    (batch,) = batches_of(network(200, 100, 0))
    ours, enumerated = our_profits(batch), peer_profits(peers.enumeration, batch)
    jobs = (
        partial(solve_all, batch.network(), batch.mathematics.rules),
        partial(peer_profits, peers.enumeration, batch),
    )
    our_time, their_time = (t / ours.size / 100 for t in seconds(*jobs))
    ratio, gain = their_time / our_time, ours / enumerated - 1
    yield (
        "solver, one core, a line and case",
        "≥ 70× the NumPy enumeration",
        f"{our_time * 1e9:.0f} ns against {their_time * 1e6:.1f} µs: {ratio:.0f}×",
        ratio >= 70,
    )
    yield (
        "profit against the enumeration",
        "never lower",
        f"higher in {(gain > 1e-12).sum()} of {gain.size} plans, by up to {gain.max():.2%}; "
        f"lower in {(gain < -1e-12).sum()}",
        gain.min() >= -1e-12,
    )

    few, found = sample(10), []
    (scip_time,) = seconds(lambda: found.append(peer_profits(peers.scip, few)), repeats=1)
    difference = np.abs(our_profits(few) / found[0] - 1)
    yield (
        "SCIP, a line and case",
        "the same profit",
        f"{scip_time / difference.size:.2f} s; "
        f"{difference.size} profits within {difference.max():.0e} of ours",
        difference.max() <= 1e-6,
    )


def two_cores() -> Iterator[Row]:
    batches = batches_of(network(1000, 1000, 0))

    def fan_out(workers: int) -> None:
        with plain_runner(Execution(workers=workers)) as runner:
            list(runner.fan_out(OPTIMIZE, [Part((batch,)) for batch in batches]))

    fan_out(2)
    one, two = seconds(partial(fan_out, 1), partial(fan_out, 2))
    measured = f"{two:.2f} s against {one:.2f} s: {one / two:.2f}×"
    yield "optimising a million lines, two cores against one", "≥ 1.3×", measured, one / two >= 1.3


def additions() -> Iterator[Row]:
    (batch,) = batches_of(network(200, 100, 0))
    free, rules = batch.network(), batch.mathematics.rules
    plain = partial(solve_all, free, rules)

    def cost_of(job: Callable[[], None]) -> tuple[str, float]:
        job()
        with_it, without = seconds(job, plain)
        each = with_it / len(free.lines) / len(CASES)
        return f"{each * 1e6:.2f} µs, {with_it / without:.1f}× the plain solve", with_it / without

    packed = free._replace(lines=free.lines.copy())
    sizes = np.random.default_rng(0).choice([1, 6, 12, 24], len(free.lines))
    packed.lines["pack_size"] = np.minimum(sizes, free.lines["max_stock"])
    yield (
        "packs of 1 to 24, a line and case",
        "",
        cost_of(partial(solve_all, packed, rules))[0],
        None,
    )
    best = partial(solve_all, free, rules._replace(choose_delay=True))
    yield 'delayed_shipments = "best", a line and case', "", cost_of(best)[0], None

    for name, share in (("half", 0.5), ("a fifth", 0.2)):
        crowded = _crowded(free, rules, share)
        measured, ratio = cost_of(partial(solve_all, crowded, rules))
        gap = _gaps(crowded, rules).max()
        yield (
            f"storage for {name} of the space wanted, 100 items",
            "gap ≤ 0.1%, ≤ 75× the plain solve",
            f"largest gap {gap:.4%} of profit; {measured}",
            gap <= 1e-3 and ratio <= 75,
        )
    (small,) = batches_of(network(200, 10, 0))
    gaps = _gaps(_crowded(small.network(), rules, 0.5), rules)
    measured = f"{(gaps == 0).sum()} of {gaps.size} plans proven optimal"
    yield "storage for half, 10 items", "no gap", measured, not gaps.any()


def _crowded(free: Network, rules: PaperRules, share: float) -> Network:
    """With a share of the room that the most frugal case would take, so that it binds in all."""
    wanted = [_sums(free, plan.policies)[-1] for plan in solve(free, CASES, rules)]
    return free._replace(capacity=share * np.min(wanted, axis=0))


def _gaps(lines: Network, rules: PaperRules) -> Floats:
    plans = solve(lines, CASES, rules)
    return np.array([p.outcomes["gap"] / np.abs(_sums(lines, p.policies)[0]) for p in plans])


def _sums(lines: Network, policies: Floats) -> Floats:
    """Profit comes first, and space used last."""
    return totals(price_kernel, lines.lines, CRISP, policies, lines.starts, TOTALS)
