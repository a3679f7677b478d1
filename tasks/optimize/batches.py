"""Batches of whole consignees: the unit of the fan-out, and the bridge from frames to arrays."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.paper.records import Rules
from consignflow.model.profit import Spreads
from consignflow.model.records import (
    LINE,
    LINE_FIELDS,
    Floats,
    Integers,
    LeadTimes,
    Network,
    Records,
)
from consignflow.schemas.settings import Settings
from consignflow.tasks.defuzzify import Problem
from consignflow.tasks.inherit import phis_of


@dataclass(frozen=True)
class Batch:
    """All that a worker gets: the numbers of its own consignees, without ids or names."""

    first_consignee: int
    first_line: int
    numbers: pl.DataFrame
    fuzzy: tuple[str, ...]
    starts: Integers
    lead_times: LeadTimes
    capacity: Floats
    rules: Rules

    def network(self) -> Network:
        return Network(line_records(self.numbers), self.starts, self.lead_times, self.capacity)

    def spreads(self) -> Spreads:
        return spread_arrays(self.numbers, self.fuzzy)

    @property
    def consignees(self) -> slice:
        return slice(self.first_consignee, self.first_consignee + len(self.capacity))

    @property
    def lines(self) -> slice:
        return slice(self.first_line, self.first_line + self.numbers.height)


def rules_of(settings: Settings) -> Rules:
    limits = settings.limits
    return Rules(
        float(limits.max_cycle_days),
        limits.max_shipments,
        limits.max_payments,
        settings.planning.delayed_shipments == "best",
    )


def split(problem: Problem, settings: Settings) -> list[Batch]:
    capacity = np.array(problem.consignees["storage_capacity"].fill_null(np.inf))
    starts, lead_times, batches = problem.starts, problem.lead_times, []
    first = 0
    while first < len(capacity):
        most = starts[first] + min(settings.execution.batch_lines, starts[-1])
        stop = max(first + 1, int(np.searchsorted(starts, most, side="right")) - 1)
        corners = slice(lead_times.starts[first], lead_times.starts[stop])
        batches.append(
            Batch(
                first,
                int(starts[first]),
                problem.numbers[starts[first] : starts[stop]],
                problem.fuzzy,
                starts[first : stop + 1] - starts[first],
                LeadTimes(
                    lead_times.starts[first : stop + 1] - corners.start,
                    lead_times.days[corners],
                    lead_times.crash_cost[corners],
                ),
                capacity[first:stop],
                rules_of(settings),
            )
        )
        first = stop
    return batches


def line_records(numbers: pl.DataFrame) -> Records:
    matrix = numbers.select(LINE_FIELDS).to_numpy(order="c", writable=True)
    lines = matrix.view(LINE).reshape(-1)
    for name, absent in (("max_stock", np.inf), ("pack_size", 0.0)):
        lines[name] = numbers[name].fill_null(absent).to_numpy()
    return lines


def spread_arrays(numbers: pl.DataFrame, fuzzy: tuple[str, ...]) -> Spreads:
    phis = np.empty((len(fuzzy), 4, numbers.height))
    for row, name in zip(phis, fuzzy, strict=True):
        for phi, column in zip(row, phis_of(name), strict=True):
            phi[:] = numbers[column].to_numpy()
    return Spreads(np.array([LINE_FIELDS.index(name) for name in fuzzy], np.int64), phis)
