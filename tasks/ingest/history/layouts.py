"""Turn the ways in which a history states its periods into one column of dates."""

from collections.abc import Iterator

from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.raw import IsKnown, RawTable


class Layout:
    """Recognises how one source lays its periods out."""

    def __init__(self, source: Source, is_known: IsKnown) -> None:
        self.is_known = is_known
        self.period: str | None = None
        """What its labels show a row to stand for, as in `Sales.period`."""

    def as_rows_of_sales(self, raw: RawTable) -> Iterator[RawTable]:
        """Give a part of the source with a row for each sale or total."""
        yield raw
