"""Long lists, as the data of the report's searchable tables. page/listing.js draws them."""

import polars as pl
from jinja2.utils import htmlsafe_json_dumps

from consignflow.tasks.report.overview import Row

_LONGEST_LABEL = 200


def label(what: str) -> pl.Expr:
    """Label each row's "item" or "consignee", as `what` says: "name (id)", or the id alone."""
    key = pl.col(f"{what}_id")
    return pl.coalesce(pl.col(f"{what}_name") + " (" + key + ")", key).str.head(_LONGEST_LABEL)


def rounded(figure: pl.Expr) -> pl.Expr:
    """Round to whole numbers, or to three significant figures below 100."""
    return pl.when(figure.abs() < 100).then(figure.round_sig_figs(3)).otherwise(figure.round())


def listing(rows: pl.DataFrame, most_bytes: int, group: str | None = None, of: int = 0) -> Row:
    """Encode as many of the first rows as fit.

    Args:
        rows: The table, with its headings as column names. Empty columns are left out.
        most_bytes: The room that it has in the page.
        group: A column that is not shown. A list that is cut ends on a whole group of it.
        of: The length of the whole list, if `rows` are only its start.

    Returns:
        `shown` and `of`, the numbers of rows, and `columns`, the JSON.
    """
    of = max(of, rows.height)
    rows = rows.with_columns(pl.col(pl.Date).cast(pl.String))
    while True:
        if group and rows.height < of and rows[group].n_unique() > 1:
            rows = rows.filter(pl.col(group) != pl.last(group))
        columns = [_column(cells) for cells in rows if cells.count() and cells.name != group]
        text = htmlsafe_json_dumps(columns, separators=(",", ":"))
        if len(text) <= most_bytes:
            return {"shown": rows.height, "of": of, "columns": text}
        rows = rows.head(int(0.9 * rows.height * most_bytes / len(text)))


def _column(cells: pl.Series) -> Row:
    """Encode a column. Text is dictionary-encoded: its `cells` are indices into `words`."""
    if cells.dtype != pl.String:
        # Whole numbers are written without ".0", and far more quickly.
        is_whole = ((cells == cells.floor()) & (cells.abs() < 1e15)).all()
        return {"title": cells.name, "cells": (cells.cast(int) if is_whole else cells).to_list()}
    words = cells.drop_nulls().unique().sort()
    positions = cells.rank("dense") - 1
    return {"title": cells.name, "words": words.to_list(), "cells": positions.to_list()}
