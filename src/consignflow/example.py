"""The examples, written out as templates for the user's own tables."""

from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

import polars as pl

from consignflow.schemas.errors import UsageError
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.stores import store_tables
from consignflow.tasks.storage import locations

_SETTINGS, _WORKBOOK = "consignflow.toml", "consignflow.xlsx"


def write_example(folder: Path, form: str, kind: str = "paper") -> None:
    """Write the tables and the settings of the example "paper" or "stores"."""
    packaged = files("consignflow") / "example_files"
    if kind == "stores":
        tables, settings = store_tables(datetime.now(UTC).date()), packaged / "stores.toml"
    else:
        settings = packaged / _SETTINGS
        tables = {
            name: pl.read_csv(file.read_bytes(), infer_schema=False)
            for name in INPUT_TABLES
            if (file := packaged / f"{name}.csv").is_file()
        }
    tables = {
        name: frame.cast({column: INPUT_TABLES[name].dtypes[column] for column in frame.columns})
        for name, frame in tables.items()
    }
    with locations.explained(f"write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(folder.iterdir()):
            if path.name.partition(".")[0].lower() in (*INPUT_TABLES, "consignflow"):
                raise UsageError(f"{path} is in the way. Choose a new or empty folder.")
        (folder / _SETTINGS).write_bytes(settings.read_bytes())
        if form == "xlsx":
            _write_workbook(folder / _WORKBOOK, tables)
            return
        for name, frame in tables.items():
            (frame.write_csv if form == "csv" else frame.write_parquet)(folder / f"{name}.{form}")


def _write_workbook(path: Path, tables: dict[str, pl.DataFrame]) -> None:
    from openpyxl import Workbook
    from openpyxl.comments import Comment
    from openpyxl.styles import Font

    workbook = Workbook()
    workbook.remove(workbook.active)
    for name, frame in tables.items():
        sheet = workbook.create_sheet(name)
        for row in (frame.columns, *frame.rows()):
            sheet.append(row)
        sheet.freeze_panes = "A2"
        for header, *cells in sheet.columns:
            column = INPUT_TABLES[name].by_name[header.value]
            header.font, header.comment = Font(bold=True), Comment(column.label, "consignflow")
            dimensions = sheet.column_dimensions[header.column_letter]
            dimensions.width = max(len(str(cell.value)) for cell in (header, *cells)) + 3
            if column.kind == "text":  # or Excel would turn 007 into 7
                for styled in (dimensions, *cells):
                    styled.number_format = "@"
    workbook.save(path)
