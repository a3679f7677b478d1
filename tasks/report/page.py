"""One HTML file that needs nothing else, made from a run's stored tables."""

from collections.abc import Callable
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from consignflow.schemas.findings import counted
from consignflow.schemas.outputs import CONTRACTS
from consignflow.tasks.report import totals, what_ifs
from consignflow.tasks.report.figures import money
from consignflow.tasks.report.overview import Overview, Row

_LONGEST_TEXT = 300
_LIBRARY_PLACE = b"<!--plotly-->"


ModelSections = Callable[[Path], Row]
"""Gives the parts of the page that only one model can draw, from a run's folder."""


def write_report(folder: Path, overview: Overview, model_sections: ModelSections) -> None:
    """Write report.html beside the tables in `folder`."""
    assets = files(__package__)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"money": money, "counted": counted, "named": _named, "short": _short}
    page = environment.from_string((assets / "report.html").read_text("utf-8")).render(
        overview=overview,
        run=overview.run,
        total=overview.total,
        contracts=CONTRACTS,
        style=(assets / "report.css").read_text("utf-8"),
        cases_chart=totals.cases_chart(overview),
        flow=totals.money_flow(folder),
        changes=totals.largest_changes(folder),
        findings=totals.data_findings(folder),
        storage=totals.storage(folder),
        grids=what_ifs.grids(folder, overview),
        tornado=what_ifs.tornado(folder),
        **{"lines": [], "production": [], "worst": []} | model_sections(folder),
    )
    (folder / "report.html").write_bytes(page.encode().replace(_LIBRARY_PLACE, _library(), 1))


def _library() -> bytes:
    """Plotly's JavaScript, from its package but without the time of importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly")
    script = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return b"<script>" + script.read_bytes() + b"</script>"


def _named(row: Row, what: str) -> str:
    """An item or a consignee by its name, with its id."""
    name, key = row[f"{what}_name"], row[f"{what}_id"]
    return _short(f"{name} ({key})" if name else key)


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
