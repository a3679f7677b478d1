"""Fill down the dates and ids that a report prints only on the first row of each group.

A blank id may also be a cash sale or a total, which must stay blank. So cells are filled only in
a file that has one of two forms, which those do not produce:

- Orders: the date and the consignee are blank together on each line of an order but its first.
- An outline, as of a pivot table: a label is written once for its group, groups nest, and the rows
  of a group differ in their other labels.
"""

from dataclasses import replace

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.inputs import INPUT_TABLES, LINE_KEY
from consignflow.tasks.ingest.cells.conversion import to_plain_column
from consignflow.tasks.ingest.cells.header_kinds import date_part
from consignflow.tasks.ingest.cells.headers import Headers
from consignflow.tasks.ingest.raw import RawTable, as_labels, text_of

NO_ID = ["NaN", "nan", "None", "<NA>", "(null)"]
"""What programs write for a missing id."""
_ROWS_JUDGED = 100_000
_LEAST_GROUPED = 0.3
"""The least share of labels that have blank rows below them."""
_MOST_REPEATED = 0.1
"""The greatest share of an outline's labels that repeat an earlier one of their outer group."""
_MOST_DUPLICATES = 0.4
"""The greatest share of blank rows that, once filled, would repeat a row of their group."""
_TOTAL = r"(?i)^((grand |sub[ -]?)?totals?|sum|(zwischen|gesamt)?summe|gesamt|(gesamt)?ergebnis):?$"
_TEXT = Column("label", "text", "")


class GroupLabels:
    """Fills down the parts of one table. A group may go on in a file's next piece."""

    def __init__(self, table: str, headers: Headers) -> None:
        self._table, self._headers = INPUT_TABLES[table], headers
        self._origin: str | None = None
        self._grouped: list[str] | None = None
        """This file's columns to fill; None until a piece with blanks has been judged."""
        self._is_orders = False
        self._last_row: list[pl.Series | None] | None = None
        self._filled_rows = 0
        self._filled_names: set[str] = set()
        self._first_filled: tuple[str, int] | None = None

    def filled(self, raw: RawTable) -> RawTable:
        """Give a part with its groups' labels on every row, or as it is if it has no groups."""
        if raw.origin != self._origin or raw.rows.is_empty() or raw.rows[0] == 1:
            self._origin, self._grouped, self._last_row = raw.origin, None, None
        places = self._label_places(raw)
        if self._grouped == [] or raw.rows.is_empty() or not set(LINE_KEY) <= places.keys():
            return raw
        cells = raw.loaded(places)
        if self._grouped is None:
            if not any(_has_blank(cells[name]) for name in cells.keys() - {"lot"}):
                return raw
            self._judge(self._keys({n: c.head(_ROWS_JUDGED) for n, c in cells.items()}))
        return self._fill(raw, places) if self._grouped else raw

    def findings(self) -> list[Finding]:
        """Say once what was filled down."""
        if self._first_filled is None:
            return []
        message = (
            f"only the first row of each group has its {' and '.join(sorted(self._filled_names))}, "
            f"so the cell above was used in {counted(self._filled_rows, 'row')}; if those rows "
            "belong to no group, remove them, and to silence this, export a value in every row"
        )
        file, row = self._first_filled
        return [Finding("warning", "filled_down", self._table.name, message, file=file, row=row)]

    def _label_places(self, raw: RawTable) -> dict[str, int]:
        """Find the columns that tell rows apart. A date may be in parts, such as year and week."""
        declared = self._headers.positions(raw.headers)
        places = {name: at for name, at in declared.items() if name in ("date", *LINE_KEY, "lot")}
        if "date" not in places or date_part(raw.headers[places["date"]]) not in (None, "day"):
            for at, header in enumerate(raw.headers):
                if at not in declared.values() and (part := date_part(header)):
                    places.setdefault(part, at)
        return {name: at for name, at in places.items() if raw.columns[at] is not None}

    def _keys(self, cells: dict[str, pl.Series]) -> pl.DataFrame:
        """Give the labels as text or null, with each row's position `at`, but for total rows."""
        keys = pl.DataFrame({name: _blank_as_null(column) for name, column in cells.items()})
        if "lot" in cells:
            keys = keys.with_columns(pl.col("lot").fill_null(""))
        labels = pl.exclude("at", "lot")
        is_total = pl.any_horizontal(labels.str.contains(_TOTAL)).fill_null(False)
        is_bare = pl.all_horizontal(labels.is_null())
        return keys.with_row_index("at").filter(~is_total & ~is_bare)

    def _judge(self, keys: pl.DataFrame) -> None:
        """Decide which of this file's columns, if any, label groups."""
        self._is_orders = "date" in keys.columns and _is_orders(keys)
        if self._is_orders:
            self._grouped = ["date", "consignee_id"]
            return
        needs_date = not self._table.by_name["date"].nullable
        self._grouped = [
            name
            for name in keys.drop("at", "lot", strict=False).columns
            if _is_outline(keys, name, may_be_blank=name in LINE_KEY or not needs_date)
        ]

    def _fill(self, raw: RawTable, places: dict[str, int]) -> RawTable:
        grouped, columns = self._grouped or [], list(raw.columns)
        carried = int(self._last_row is not None)
        for at, last in enumerate(self._last_row or ()):
            if last is not None and (cells := columns[at]) is not None:
                columns[at] = pl.concat([last, cells])
        keys = self._keys({n: c for n, at in places.items() if (c := columns[at]) is not None})
        keys = keys.drop_nulls([name for name in places if name not in grouped])
        is_filled = pl.repeat(False, len(raw.rows) + carried, eager=True)
        # Other columns, such as an order's status, may stand on a group's first row too.
        others = [at for at in self._headers.of_groups(raw.headers) if at not in places.values()]
        for name in grouped:
            moves = _rows_to_fill(keys, name, grouped, self._is_orders)
            if moves.is_empty():
                continue
            sources = pl.int_range(len(is_filled), dtype=pl.UInt32, eager=True)
            sources.scatter(moves["at"], moves["head"])
            for at in (places[name], *others):
                if (cells := columns[at]) is not None and (
                    at == places[name] or (as_labels(cells.gather(moves["at"])) == "").all()
                ):
                    columns[at] = cells.gather(sources)
            is_filled.scatter(moves["at"], True)
            self._filled_names.add(name)
        if not keys.is_empty():
            self._last_row = [None if c is None else c.gather([keys["at"][-1]]) for c in columns]
        if len(rows := raw.rows.filter(is_filled[carried:])):
            self._filled_rows += len(rows)
            self._first_filled = self._first_filled or (raw.origin, rows[0])
        return replace(raw, columns=[None if c is None else c[carried:] for c in columns])


def _blank_as_null(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String) if cells.dtype.is_temporal() else cells
    text = to_plain_column(as_labels(text), _TEXT)
    return text.set(text.is_in(NO_ID).fill_null(False), None)


def _has_blank(cells: pl.Series) -> bool:
    if cells.dtype.is_temporal() or cells.dtype.is_integer():
        return cells.has_nulls()
    return _blank_as_null(text_of(cells).unique()).has_nulls()


def _is_orders(keys: pl.DataFrame) -> bool:
    """Whether the rows without a date are the further lines of orders. A cash sale has a date."""
    keys = keys.drop_nulls("item_id")
    is_head = keys["date"].is_not_null()
    if keys.is_empty() or not is_head[0] or keys["consignee_id"].filter(~is_head).count():
        return False
    heads = int(is_head.sum())
    continued = int((is_head & ~is_head.shift(-1, fill_value=True)).sum())
    order = pl.col("date", "consignee_id")
    repeated = keys.select(pl.all_horizontal(order == order.shift()).sum()).item()
    # Where most orders have one line, they must not look like lines that each repeat their order.
    return continued >= 2 and (continued >= _LEAST_GROUPED * heads or continued > repeated)


def _is_outline(keys: pl.DataFrame, name: str, *, may_be_blank: bool) -> bool:
    """Whether the column `name` labels groups of rows. `may_be_blank`: a blank has another use."""
    if keys.is_empty() or not keys[name].has_nulls() or keys[name][0] is None:
        return False
    labels = keys.drop("at").columns
    others = [other for other in labels if other != name]
    rows = keys.select(
        pl.col(labels).forward_fill(),
        is_head=pl.col(name).is_not_null(),
        group=pl.col(name).is_not_null().cum_sum(),
    )
    blanks = rows.with_columns(is_new=pl.struct("group", *others).is_first_distinct())
    if blanks.filter(~pl.col("is_head"))["is_new"].mean() < 1 - _MOST_DUPLICATES:  # type: ignore[operator]
        return False
    # An outer label, such as the date above its stores, changes only where a group begins.
    outer = [
        other
        for other in others
        if not (rows[other].ne_missing(rows[other].shift()) & ~rows["is_head"]).any()
    ]
    heads = rows.with_columns(goes_on=~pl.col("is_head").shift(-1, fill_value=True))
    heads = heads.filter("is_head")
    if heads["goes_on"].sum() < max(2, _LEAST_GROUPED * heads.height):
        return False
    if not may_be_blank:
        same = pl.col(name, *outer)
        repeats = keys.select(pl.all_horizontal(same == same.shift()).sum()).item()
        return bool(repeats <= _LEAST_GROUPED * heads.height)
    if heads.n_unique([name, *outer]) < (1 - _MOST_REPEATED) * heads.height:
        return False
    # Blanks only after the last of a day's customers are that day's cash sales.
    inner = heads.filter(~pl.struct(outer).is_last_distinct()) if outer else heads
    return inner.is_empty() or inner["goes_on"].any()


def _rows_to_fill(
    keys: pl.DataFrame, name: str, grouped: list[str], is_orders: bool
) -> pl.DataFrame:
    """Give the position `at` of each row whose `name` is to be filled, and that of its `head`."""
    is_head = pl.col("date" if is_orders else name).is_not_null()
    is_wanted = ~is_head
    keys = keys.with_columns(head=pl.when(is_head).then("at").forward_fill())
    if not is_orders and set(LINE_KEY).intersection(grouped):
        # A row that starts over within its group is a total or a cash sale that follows the group.
        labels = keys.drop("at", "head").columns
        row = pl.struct(*(pl.col(label).forward_fill() for label in labels), "head")
        is_wanted &= row.is_first_distinct() | (row == row.shift())
    return keys.filter(is_wanted & pl.col("head").is_not_null()).select("at", "head")
