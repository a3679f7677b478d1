"""Write data-dictionary.md from the declarations: python docs/make_data_dictionary.py"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from consignflow.schemas.columns import Column, Table
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.outputs import FORMAT_VERSION, OUTPUT_TABLES
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.settings import SECTIONS

PAGE = Path(__file__).with_name("data-dictionary.md")
_HEADINGS = {"grids": "[[grids]]", "sources": "[sources.TABLE]"}


def page() -> str:
    blocks = [
        "# Data dictionary",
        "Generated from `schemas/` by `docs/make_data_dictionary.py`; change it there.",
        *_inputs(),
        *_parameters(),
        *_outputs(),
        *_settings(),
    ]
    return "\n\n".join(blocks) + "\n"


def _grid(*rows: Iterable[str]) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join((header, "|---" * (header.count("|") - 1) + "|", *body))


def _introduction(table: Table) -> str:
    key = f" Key: {', '.join(f'`{name}`' for name in table.key)}." if table.key else ""
    return f"### {table.name}{' (optional)' * table.optional}\n\n{table.description}{key}"


def _columns(columns: Iterable[Column]) -> str:
    rows = ((f"`{c.name}`", c.kind + "?" * c.nullable, c.unit, c.description) for c in columns)
    return _grid(("column", "type", "unit", "meaning"), *rows)


def _rules(table: Table) -> Iterator[str]:
    rows = [(f"`{r.code}`", f"`{r.columns[0]}`", r.severity, r.message) for r in table.rules]
    if rows:
        yield _grid(("rule", "column", "severity", "when broken"), *rows)


def _inputs() -> Iterator[str]:
    yield "## Input tables"
    yield "A type with ? may be empty, and an input may then leave its column out."
    for table in INPUT_TABLES.values():
        yield _introduction(table)
        yield _columns(column for column in table.columns if column.name not in PARAMETERS)
        if "demand" in table.by_name:
            yield "Also any of the [parameters](#model-parameters)."
        yield from _rules(table)


def _parameters() -> Iterator[str]:
    yield "## Model parameters"
    yield (
        "Each may stand in `lines`, `items`, `consignees` or `[defaults]`; the first of these with "
        "a value wins, and an estimate from the history ranks after `lines`. "
        "None may be negative. A fuzzy one may have a row in `spreads`."
    )
    rows = (
        (
            f"`{p.name}`",
            p.symbol,
            p.unit,
            p.description,
            "yes" * p.fuzzy,
            "required" if p.required else p.if_absent or f"{p.default:g}",
        )
        for p in PARAMETERS.values()
    )
    yield _grid(("parameter", "paper", "unit", "meaning", "fuzzy", "if absent"), *rows)


def _outputs() -> Iterator[str]:
    yield "## Result tables"
    yield "The type money is an exact decimal with two places: `decimal(18, 2)` in Parquet."
    yield f"Format version {FORMAT_VERSION}."
    for table in OUTPUT_TABLES.values():
        yield _introduction(table)
        yield _columns(table.columns)
        if later := [f"`{c.name}`" for c in table.columns if c.added_later]:
            yield f"Runs of earlier releases may lack {', '.join(later)}."
        yield from _rules(table)


def _settings() -> Iterator[str]:
    yield "## Settings"
    yield (
        "They come from `--config`, else from `consignflow.toml` in the input folder. Flags win "
        "over the file, and an unknown key is an error."
    )
    rows = (
        (
            f"`{_HEADINGS.get(section, f'[{section}]')}`" * (at == 0),
            f"`{field.alias or key}`",
            "required" if field.is_required() else _default(field.default),
            field.description or "",
        )
        for section, model in SECTIONS.items()
        for at, (key, field) in enumerate(model.model_fields.items())
    )
    yield _grid(("section", "key", "default", "meaning"), *rows)


def _default(value: object) -> str:
    return "" if value in (None, [], {}) else f"`{json.dumps(value).removesuffix('.0')}`"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
