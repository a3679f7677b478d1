"""Assemble the table demand_forecast, which may state its periods in any way that a history may."""

from collections.abc import Iterable

from consignflow.schemas.findings import Inputs
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.history.layouts import Layout
from consignflow.tasks.ingest.raw import RawTable


class ForecastAssembly(Assembly):
    """Collects the parts of a user's forecast, with a row for each line and period."""

    def __init__(self, inputs: Inputs, name: str, source: Source, origin: str) -> None:
        super().__init__(inputs, name, source, origin)
        self._layout = Layout(name, source, self.is_known)
        self.is_known = self._layout.is_known

    def _in_rows(self, raw: RawTable) -> Iterable[RawTable]:
        return self._layout.as_rows_of_sales(raw)

    def _finish(self) -> None:
        _ = self._layout.period  # raises if the labels, seen as a whole, cannot be trusted
        super()._finish()
