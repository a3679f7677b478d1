"""Remember which output feeds the warehouse, and find the runs of it whose loads were missed."""

from dataclasses import dataclass

from consignflow.tasks.storage import locations
from consignflow.tasks.warehouse.database import Database
from consignflow.tasks.warehouse.layout import FEED
from consignflow.tasks.warehouse.runs import LoadedRuns

_RUNS = "runs"


@dataclass(frozen=True)
class Feed:
    """The output whose runs are loaded unasked."""

    output: str
    settled_until: str
    """A run id. A run up to it that the warehouse lacks was not missed: it was deleted there, has
    been reported as damaged, or is from before the first load."""

    def missed_before(self, run_id: str, loaded: LoadedRuns) -> list[str]:
        """The folders of the missed runs that started before `run_id`, newest first."""
        with locations.explained(f"list the runs in {self.output}"):
            stored = locations.entries(locations.join(self.output, _RUNS))
        return [
            entry.location
            for entry in reversed(stored)
            if entry.is_folder
            and self.settled_until < entry.name < run_id
            and entry.name not in loaded
        ]


def output_of(folder: str) -> str | None:
    """The output that holds a run's folder; None for a run that was copied out of it."""
    runs = locations.parent(locations.absolute(folder).rstrip("/"))
    output = locations.parent(runs)
    return locations.canonical(output) if runs == locations.join(output, _RUNS) else None


def read_feed(database: Database) -> Feed | None:
    """None in a new warehouse, and in one that only an earlier release has loaded."""
    rows = database.rows(f"select output, settled_until from {database.path(FEED.name)}")
    return Feed(*rows[0]) if rows else None


def write_feed(database: Database, feed: Feed) -> None:
    table = database.path(FEED.name)
    output, settled = database.literal(feed.output), database.literal(feed.settled_until)
    database.execute(f"delete from {table}")
    database.execute(f"insert into {table} (output, settled_until) values ({output}, {settled})")
