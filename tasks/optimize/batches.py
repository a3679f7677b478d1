"""Batches of whole consignees: the unit of the fan-out, and the bridge from frames to arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from consignflow.model.interface import Mathematics
from consignflow.model.profit import CRISP, Spreads
from consignflow.model.records import (
    LINE_FIELDS,
    Floats,
    Integers,
    LeadTimes,
    Network,
    Records,
)
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.inherit import distances, fuzzy_in


@dataclass(frozen=True)
class Kept:
    """The previous run's choices for some whole consignees, and the charges for leaving them."""

    run_days: Floats
    """Each line's production interval in the plan that is published."""
    switching: Records
    """Each line's previous interval and lead time, with their charges: `Network.switching`."""
    case: Integers
    """Each consignee's previous case, or 0."""
    case_charge: Floats
    """Each consignee's switching cost for any other case, in money a year."""

    def part(self, lines: slice, consignees: slice) -> "Kept":
        return Kept(
            self.run_days[lines],
            self.switching[lines],
            self.case[consignees],
            self.case_charge[consignees],
        )


@dataclass(frozen=True)
class SharedRuns:
    """The production runs that each item's lines share, on a calendar."""

    rows: pl.DataFrame
    """The table production."""
    by_line: pl.DataFrame
    """Each line's best run_days, its load, and its shares of its item's and consignee's demand."""
    cover: Floats
    """Each line's safety stock at every interval and lead time, in units: `Network.cover`."""
    shortage: Floats
    """The units a year that it is short there, if it has a shortage cost: `Network.shortage`."""
    baseline: pl.DataFrame | None
    """Each consignee's profits in the baseline plan, unless that is the recommended one."""
    gap: float
    """The most that any plan can earn above the best one found, in money a year."""
    kept: Kept | None = None
    """What to keep of the previous run; None to publish the best plan."""
    baseline_policies: Records | None = None
    """Each line's policy in the plan of `baseline`, if a parameter is fuzzy."""


@dataclass(frozen=True)
class Batch:
    """All that a worker gets: the numbers of its own consignees, without ids or names."""

    first_consignee: int
    first_line: int
    """Like `first_consignee`, the index in the whole problem at which the batch begins."""
    numbers: pl.DataFrame
    """Its lines' rows of `Problem.numbers` and, on a calendar, of `SharedRuns.by_line`."""
    starts: Integers
    """Its consignee c has its lines starts[c]:starts[c + 1]."""
    lead_times: LeadTimes
    capacity: Floats
    """Each consignee's storage_capacity; infinity for none."""
    agreed: Integers
    """Each consignee's agreed case, or 0."""
    cover: Floats
    """Its lines' part of `SharedRuns.cover`; empty where there is no safety stock."""
    shortage: Floats
    """Its lines' part of `SharedRuns.shortage`; empty where there is no shortage cost."""
    mathematics: Mathematics
    baseline: pl.DataFrame | None = None
    """Its consignees' rows of `SharedRuns.baseline`."""
    kept: Kept | None = None
    """Its part of `SharedRuns.kept`."""
    baseline_policies: Records | None = None
    """Its lines' part of `SharedRuns.baseline_policies`."""

    def network(self) -> Network:
        """Build the arrays that the model solves. Each call copies the lines afresh."""
        return Network(
            line_records(self.numbers, self.mathematics),
            self.starts,
            self.lead_times,
            self.capacity,
            self.cover,
            self.shortage,
        )

    def spreads(self) -> Spreads:
        return spread_arrays(self.numbers)

    @cached_property
    def fuzzy(self) -> tuple[str, ...]:
        """The names of its fuzzy parameters, in the order of `spreads`."""
        return fuzzy_in(self.numbers)

    @property
    def consignees(self) -> slice:
        return slice(self.first_consignee, self.first_consignee + len(self.capacity))

    @property
    def lines(self) -> slice:
        return slice(self.first_line, self.first_line + self.numbers.height)


def split(
    problem: Problem,
    mathematics: Mathematics,
    batch_lines: int,
    production: SharedRuns | None = None,
) -> list[Batch]:
    """Cut a problem into batches of whole consignees.

    Args:
        problem: All lines.
        mathematics: The model, which each batch carries to its worker.
        batch_lines: The most lines in a batch. A consignee with more gets a batch of its own.
        production: On a calendar, the production runs that each item's lines share.

    Returns:
        The batches, in the order of the consignees.
    """
    capacity = np.array(problem.consignees["storage_capacity"].fill_null(np.inf))
    agreed = problem.consignees["agreed_case"].fill_null(0).to_numpy()
    starts, lead_times, batches = problem.starts, problem.lead_times, []
    numbers = problem.numbers.hstack(production.by_line) if production else problem.numbers
    cover, baseline = (production.cover, production.baseline) if production else (np.zeros(0), None)
    shortage = production.shortage if production else np.zeros(0)
    kept = production.kept if production else None
    policies = production.baseline_policies if production else None
    cover_starts = np.append(0, np.cumsum(np.diff(starts) * np.diff(lead_times.starts)))
    cover_starts *= len(cover) // cover_starts[-1]
    first = 0
    while first < len(capacity):
        most = starts[first] + min(batch_lines, starts[-1])
        stop = max(first + 1, int(np.searchsorted(starts, most, side="right")) - 1)
        corners = slice(lead_times.starts[first], lead_times.starts[stop])
        batches.append(
            Batch(
                first,
                int(starts[first]),
                numbers[starts[first] : starts[stop]],
                starts[first : stop + 1] - starts[first],
                LeadTimes(
                    lead_times.starts[first : stop + 1] - corners.start,
                    lead_times.days[corners],
                    lead_times.crash_cost[corners],
                ),
                capacity[first:stop],
                agreed[first:stop],
                cover[cover_starts[first] : cover_starts[stop]],
                shortage[cover_starts[first] : cover_starts[stop]],
                mathematics,
                None if baseline is None else baseline[first:stop],
                kept and kept.part(slice(starts[first], starts[stop]), slice(first, stop)),
                None if policies is None else policies[starts[first] : starts[stop]],
            )
        )
        first = stop
    return batches


def line_records(numbers: pl.DataFrame, mathematics: Mathematics) -> Records:
    """Copy the lines' parameters into the records that a model's kernels read.

    Args:
        numbers: A row for each line, with a column for each field of the model's `line_type`.
        mathematics: The model, whose `stand_ins` replace empty optional parameters.

    Returns:
        A record of `line_type` for each row.
    """
    filled = numbers.select(mathematics.line_type.names).with_columns(
        pl.col(name).fill_null(value) for name, value in mathematics.stand_ins.items()
    )
    return filled.to_numpy(order="c", writable=True).view(mathematics.line_type).reshape(-1)


def spread_arrays(numbers: pl.DataFrame) -> Spreads:
    """Work out φ₁ to φ₄ of the fuzzy parameters, in one array."""
    fuzzy = fuzzy_in(numbers)
    if not fuzzy:
        return CRISP
    each = (phi for name in fuzzy for phi in distances(name, numbers))
    columns = numbers.select(phi.alias(str(at)) for at, phi in enumerate(each))
    phis = columns.to_numpy(order="c", writable=True).reshape(-1, len(fuzzy), 4)
    return Spreads(np.array([LINE_FIELDS.index(name) for name in fuzzy], np.int64), phis)
