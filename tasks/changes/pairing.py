"""Set two runs' lines side by side, in batches of whole consignees that are read one at a time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.parameters import ON_CALENDAR
from consignflow.schemas.settings import Calendar
from consignflow.tasks.changes.causes import PRICED
from consignflow.tasks.changes.runs import ComparedRun, DamagedRunError
from consignflow.tasks.changes.shares import item_totals
from consignflow.tasks.previous import PreviousRun, merged


@dataclass(frozen=True)
class PairedBatch:
    """Some consignees in both runs: all that a worker gets, since it may not see the runs' files.

    In `consignees` and `lines`, each column but the ids ends in _before or _after, and is null
    where that run lacks the row.
    """

    previous_run_id: str
    consignees: pl.DataFrame
    lines: pl.DataFrame
    """Each line's recommended policy, demand and pack size, and its names."""
    parameters: pl.DataFrame | None
    """The earlier parameters of the lines that both runs have; None if no profit has moved."""
    new_parameters: pl.DataFrame
    """Their later parameters, but only the columns that differ from the earlier ones."""
    calendar: Calendar | None
    """The earlier run's calendar; None if it was planned with the paper's model."""
    items: pl.DataFrame | None
    """With a calendar, the `item_totals` over all consignees."""
    is_same_model: bool
    has_new_lead_times: bool
    """Whether the input table lead_times differs, for any consignee."""


@dataclass(frozen=True)
class Comparison:
    """Two runs, cut into batches. It holds no lines: `read` fetches those of one batch."""

    before: ComparedRun
    after: ComparedRun
    consignees: pl.DataFrame
    """The consignees of either run, in the order of their ids."""
    batches: list[slice]
    """Each batch's rows of `consignees`."""
    items: pl.DataFrame | None

    def read(self, batch: slice) -> PairedBatch:
        """Read one of the `batches` from both runs. Raises DamagedRunError."""
        consignees = self.consignees[batch]
        runs = (self.before, self.after)
        spans = [self._span(batch, end) for end in ("before", "after")]
        old, new = (run.lines(*span) for run, span in zip(runs, spans, strict=True))
        with self.before.reading():
            lines = merged(old, new, LINE_KEY)
        in_old, in_new = (lines[f"profit_{end}"].is_not_null() for end in ("before", "after"))
        has_same_lines = in_old.all() and in_new.all()
        is_same_model = (self.before.calendar is None) == (self.after.calendar is None)
        parameters, new_parameters = None, pl.DataFrame()
        if not has_same_lines or not consignees["money_before"].equals(consignees["money_after"]):
            names = [name for name in PRICED if self.before.calendar or name not in ON_CALENDAR]
            shared = [name for name in names if is_same_model or name not in ON_CALENDAR]
            parameters = self.before.parameters(names, spans[0][1], old.height)
            later = self.after.parameters(shared, spans[1][1], new.height)
            parameters = parameters.filter(in_new.filter(in_old))
            later = later.filter(in_old.filter(in_new))
            new_parameters = pl.DataFrame([c for c in later if not c.equals(parameters[c.name])])
        return PairedBatch(
            self.before.stored.id,
            consignees,
            lines,
            parameters,
            new_parameters,
            self.before.calendar,
            self.items,
            is_same_model,
            self.before.digests.get("lead_times") != self.after.digests.get("lead_times"),
        )

    def _span(self, batch: slice, end: str) -> tuple[pl.DataFrame, int]:
        """Give one run's consignees in a batch, and the number of its lines before theirs."""
        rows = self.consignees.select("consignee_id", lines=f"lines_{end}", profit=f"profit_{end}")
        return rows[batch].drop_nulls(), int(rows["lines"][: batch.start].sum())


def pair_runs(before: ComparedRun, after: ComparedRun, batch_lines: int) -> Comparison:
    """Match two runs' consignees, and cut them into batches of about `batch_lines` lines.

    Raises:
        DamagedRunError: Also later, when a batch is read.
    """
    consignees = merged(before.consignees, after.consignees, ("consignee_id",))
    sizes = consignees.select(pl.coalesce("lines_after", "lines_before")).to_series().to_numpy()
    batch_of = (np.cumsum(sizes) - sizes) // min(batch_lines, int(sizes.sum()))
    cuts = [*np.unique(batch_of, return_index=True)[1].tolist(), len(sizes)]
    items = item_totals(before, after) if before.calendar else None
    return Comparison(before, after, consignees, [slice(*ends) for ends in pairwise(cuts)], items)


def pair_with_previous(
    previous: PreviousRun | None, this_run: ComparedRun, batch_lines: int
) -> Comparison | None:
    """Pair a nightly run with the previous one; None if there is none, or it is damaged."""
    if previous is None:
        return None
    try:
        return pair_runs(ComparedRun.recorded_in(previous), this_run, batch_lines)
    except DamagedRunError as error:
        error.warn()
        return None
