"""The runs at an output by planning date: which one a run follows, and which may be deleted.

A run is live unless it is a backfill. A run's id says when it was made, and its table run says
the rest. A cache spares reading that table of every run each night.
"""

import json
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from typing import NamedTuple, Self

import polars as pl

from consignflow.schemas.errors import RunError, TransientError
from consignflow.tasks.publish.run_record import RUN_ID
from consignflow.tasks.storage import locations

RUNS, CACHE = "runs", ".catalogue.json"

_DAY = timedelta(days=1)
_FAR = timedelta(weeks=3)
"""A planning date so far ahead is taken for a mistake. A wrong month is at least four weeks."""
_READERS = 16


class Listed(NamedTuple):
    """A run, as the catalogue knows it."""

    id: str
    as_of: date
    is_backfill: bool = False
    is_guessed: bool = False
    """Its table run cannot be read, so it counts as a live run for the day it was made."""

    @property
    def made_on(self) -> date:
        return _made_on(self.id)

    @property
    def rank(self) -> tuple[date, date, str]:
        """Its place by planning date. A plan made ahead of its date yields to the nights since."""
        return min(self.as_of, self.made_on + _DAY), self.as_of, self.id


@dataclass(frozen=True)
class Catalogue:
    """The runs at an output, in the order in which they were made."""

    runs: tuple[Listed, ...]

    @classmethod
    def at(cls, output: str) -> Self:
        """List the runs, and read the table run of those that the cache lacks."""
        folders = locations.entries(locations.join(output, RUNS))
        ids = [folder.name for folder in folders if RUN_ID.fullmatch(folder.name)]
        cached = _cached(output) if ids else {}
        with ThreadPoolExecutor(_READERS, "consignflow-catalogue") as threads:
            read = threads.map(partial(_read, output), (i for i in ids if i not in cached))
            runs = [*(cached[i] for i in ids if i in cached), *filter(None, read)]
        return cls(tuple(sorted(runs)))

    def as_cache(self) -> str:
        """The text of the cache."""
        known = (run for run in self.runs if not run.is_guessed)
        return json.dumps({run.id: (run.as_of.isoformat(), run.is_backfill) for run in known})

    def plus(self, run: Listed) -> "Catalogue":
        return Catalogue(tuple(sorted({*self.runs, run})))

    @property
    def live(self) -> list[Listed]:
        return [run for run in self.runs if not run.is_backfill]

    def previous(self, as_of: date, *, for_backfill: bool = False) -> str | None:
        """The run with the latest planning date up to `as_of`; of several, the last made.

        Nobody has acted on a backfill, so a live run follows one only for want of a live run.
        """
        runs = [run for run in self.runs if run.as_of <= as_of]
        if not for_backfill:
            runs = [run for run in runs if not run.is_backfill] or runs
        return max(runs, key=lambda run: run.rank).id if runs else None

    def later_plan(self, as_of: date, today: date) -> date | None:
        """The date that the live plan has reached, if that is after `as_of`."""
        runs = [run for run in self.live if run.as_of < max(run.made_on, as_of) + _FAR]
        # A plan made ahead of its date may be mistyped, so it counts only on the day it was made.
        dates = [
            run.as_of
            for run in runs
            if run.as_of <= run.made_on + _DAY or (run is runs[-1] and run.made_on >= today)
        ]
        return max((day for day in dates if day > as_of), default=None)

    def is_far_ahead(self, run: Listed) -> bool:
        """Whether a new run's date is weeks ahead both of today and of the live runs before it."""
        reached = [other.as_of for other in self.live if other.as_of < run.as_of]
        return bool(reached) and run.as_of >= max(run.made_on, *reached) + _FAR

    def surplus(self, stored: Iterable[str], current: Listed, keep: int) -> list[str]:
        """Choose the runs to delete once `current` is published.

        Backfills and live runs are counted apart, and a run deletes only its own kind. Whichever
        date the next night has, the run that it will follow stays.

        Args:
            stored: The ids of all folders under runs/. One that is not listed counts as live.
            current: The run just published.
            keep: How many of the last made to keep, `current` among them.
        """
        backfills = {run.id for run in self.runs if run.is_backfill}
        alike = [run_id for run_id in stored if (run_id in backfills) == current.is_backfill]
        today = current.made_on
        nights = (today, today + _DAY, today + _FAR, current.as_of + _FAR)
        needed = {self.previous(night) for night in nights}
        return [run_id for run_id in oldest(alike, current.id, keep) if run_id not in needed]


def oldest(ids: Collection[str], current: str, keep: int) -> list[str]:
    """All of `ids` but `current` and the last made, `keep` in all."""
    return sorted((run_id for run_id in ids if run_id != current), reverse=True)[keep - 1 :]


def _made_on(run_id: str) -> date:
    """The day on which a run started, in this machine's time zone."""
    return datetime.fromisoformat(f"{run_id[:15]}Z").astimezone().date()


def _cached(output: str) -> dict[str, Listed]:
    """Read the cache. One that is absent or damaged is as good as empty."""
    try:
        known = json.loads(locations.read_bytes(locations.join(output, CACHE)))
        return {i: Listed(i, date.fromisoformat(day), flag) for i, (day, flag) in known.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _read(output: str, run_id: str) -> Listed | None:
    """Read a run's own record. None if it has none, like an upload that is under way."""
    location = locations.join(output, RUNS, run_id, "run.parquet")
    try:
        with locations.explained(f"read {location}"):
            if locations.find(location) is None:
                return None
            content = locations.read_bytes(location)
        record = pl.read_parquet(content).row(0, named=True)
    except TransientError:
        raise
    except (RunError, OSError, pl.exceptions.PolarsError):  # damaged, or in cold storage
        return Listed(run_id, _made_on(run_id), is_guessed=True)
    as_of = record.get("as_of")  # the first releases always planned for today
    return Listed(
        run_id, as_of if type(as_of) is date else _made_on(run_id), bool(record.get("backfill"))
    )
