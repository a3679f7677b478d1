"""Render report.html, one self-contained page, from a nightly run's stored tables."""

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from consignflow.schemas.findings import counted
from consignflow.schemas.outputs import CONTRACTS
from consignflow.tasks.report import break_evens, drivers, gain_ranges, parties, totals, what_ifs
from consignflow.tasks.report.books import books_section, cents
from consignflow.tasks.report.figures import money
from consignflow.tasks.report.overview import Overview, Row, named, short
from consignflow.tasks.report.plan_table import plan_table

_PLOTLY_PLACEHOLDER = b"<!--plotly-->"
_MODEL_SECTIONS = ("lines", "production", "worst", "week", "load", "sales", "scorecard")


ModelSections = Callable[[Path], Row]
"""Gives the parts of the page that only one model can draw, from a run's folder."""


class _CompiledTemplates(FileSystemBytecodeCache):
    """Keeps the compiled templates beside Python's own bytecode, where that can be written."""

    def __init__(self) -> None:
        super().__init__(str(Path(__file__).with_name("__pycache__")))

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def write_report(folder: Path, overview: Overview, model_sections: ModelSections) -> None:
    """Write report.html beside a nightly run's tables.

    Args:
        folder: A local folder with the run's Parquet tables.
        overview: The run's headline figures, from `summarise`.
        model_sections: `calendar_sections`, or `paper_sections` with its first argument bound.
    """
    environment = Environment(
        loader=PackageLoader("consignflow.tasks.report", "page"),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["contracts"] = CONTRACTS
    environment.filters |= {"money": money, "counted": counted, "named": named, "short": short}
    environment.filters["cents"] = cents
    environment.filters["units"] = lambda units: money(units).removesuffix(".00")
    page = environment.get_template("report.html").render(
        overview=overview,
        run=overview.run,
        total=overview.total,
        plan=plan_table(folder, overview),
        terms=parties.terms(folder, overview),
        losses=parties.losses(folder),
        books=books_section(folder),
        cases_chart=totals.cases_chart(overview),
        flow=totals.money_flow(folder),
        changes=totals.largest_changes(folder),
        findings=totals.data_findings(folder),
        storage=totals.storage(folder),
        grids=what_ifs.grids(folder, overview),
        tornado=drivers.tornado(folder),
        choices=break_evens.closest_choices(folder),
        risks=gain_ranges.gains_at_risk(folder),
        spreads=gain_ranges.spreads_in_force(folder),
        causes=totals.why_profit_changed(folder),
        **dict.fromkeys(_MODEL_SECTIONS) | model_sections(folder),
    )
    (folder / "report.html").write_bytes(
        page.encode().replace(_PLOTLY_PLACEHOLDER, _plotly_script(), 1)
    )


def _plotly_script() -> bytes:
    """Plotly's JavaScript, from its package but without the time of importing that."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly")
    script = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return b"<script>" + script.read_bytes() + b"</script>"
