"""Find the total and subtotal rows that exported reports put among the data, in any table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import polars as pl

from consignflow.schemas.columns import Table
from consignflow.schemas.findings import Finding, Inputs, InputTable, counted, first_few
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.schemas.total_labels import TOTAL_LABEL
from consignflow.tasks.validate.tables.rows import at_first_row, drop_rows

PASSED_OVER = "passed over as totals of other rows: {}; export without totals to silence this"
_SUM_TOLERANCE = 0.005
"""The relative error allowed between a total and the sum of its rows, which may be rounded."""
_AGREEING_DATES = 0.8
"""The share of its dates on which a total equals the sum; a few may have been edited."""


@dataclass(frozen=True)
class TotalFinder:
    """Finds the entries of a table that are labelled as totals, and are the sums that they claim.

    A label alone is not enough, as an item may be called Colgate Total. An entry is a row, or in a
    history all the rows of one line.
    """

    table: Table
    ids: Sequence[str]
    amounts: Sequence[str]
    dated: Sequence[pl.DataFrame]
    """The entries' rows in chunks: the entry's number as `line`, a `date`, and the amounts."""

    def totals(self, entries: pl.DataFrame) -> list[int]:
        """Give the numbers of the totals. `entries` has `line`, the ids and the amounts."""
        entries = self._with_labels_read(entries)
        is_blank = [(pl.col(name) == "").alias(f"blank_{name}") for name in self.ids]
        is_suspect = pl.any_horizontal("^plain_.*$") | pl.all_horizontal(is_blank)
        found: list[int] = []
        for name in self.ids if self._has_series else ():
            data = entries.filter(~is_suspect, ~pl.col(f"loose_{name}"))
            for _, alike in entries.filter(f"loose_{name}").group_by(is_blank):
                scope = [other for other in self.ids if other != name and alike[other][0]]
                found += self._agreeing(alike, data, scope, fewest=2)
        entries = entries.filter(~pl.col("line").is_in(found))
        data = entries.filter(~is_suspect)
        for _, alike in entries.filter(is_suspect).group_by(*is_blank, "^(plain_.*|is_dated)$"):
            for scope in self._scopes([name for name in self.ids if alike[name][0]]):
                # A dated row of Colgate Total is no total of the other days' rows of Colgate.
                is_daily = "item_id" in scope and any(alike.get_column("is_dated", default=()))
                totals = [] if is_daily else self._agreeing(alike, data, scope, self._fewest(scope))
                if len(totals) < alike.height:
                    totals += self._agreeing_by_date(alike, data, scope)
                found += totals
                alike = alike.filter(~pl.col("line").is_in(totals))
        return found

    @property
    def _has_series(self) -> bool:
        """Whether each entry sums many rows. Those seldom agree by chance, so a hint is enough."""
        return self.table.name == HISTORY

    def _with_labels_read(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Mark each id column's labels, and put in a plain one's place the id that it sums, or "".

        "Total" and "S1 Total" are plain labels. "North Total" and "Colgate Total" are loose ones,
        as the rest is no id. Loose ones are totals only if together they sum all other entries.
        """
        entries = entries.with_columns(pl.col(self.ids).fill_null(""))
        ids = {name: entries[name].unique() for name in self.ids}
        # A report may put "S1 Total" in the column of items.
        known = [pl.Series([""]), *(ids[name] for name in self.table.named("id") if name in ids)]
        for name, own in ids.items():
            labels = own.filter(own.str.contains(TOTAL_LABEL))
            rest = labels.str.replace(TOTAL_LABEL, "")
            is_plain = rest.is_in(pl.concat([own, *known]).implode())
            meant = rest.zip_with(rest.is_in(own.implode()), rest.str.head(0))
            entries = entries.with_columns(
                pl.col(name).replace(labels.filter(is_plain), meant.filter(is_plain)),
                pl.col(name).is_in(labels.filter(is_plain).implode()).alias(f"plain_{name}"),
                pl.col(name).is_in(labels.filter(~is_plain).implode()).alias(f"loose_{name}"),
            )
        return entries

    def _scopes(self, filled: list[str]) -> list[list[str]]:
        """List the sets of ids that a total with these ids may share with what it sums."""
        sizes = range(len(filled) + 1) if self._has_series else [len(filled)]
        return [list(scope) for size in sizes for scope in combinations(filled, size)]

    def _fewest(self, scope: Sequence[str]) -> int:
        """Give the least number of rows in a sum. Equalling one row may be chance."""
        could_be_data = "item_id" in scope or len(self.table.key) == 1
        return 2 if could_be_data and not self._has_series else 1

    def _agreeing(
        self, suspects: pl.DataFrame, data: pl.DataFrame, scope: Sequence[str], fewest: int
    ) -> list[int]:
        """Give the suspects that, alone or together, equal the sum of the data in their scope."""
        sums = data.group_by(_group(scope)).agg(pl.col(self.amounts).sum(), parts=pl.len())
        beside = suspects.with_columns(_group(scope)).join(sums, on="group", suffix="_summed")
        together = (pl.sum(name).over("group") for name in self.amounts)
        agreeing = beside.filter(self._agree(map(pl.col, self.amounts)) | self._agree(together))
        proven = agreeing.filter(pl.col("parts") >= fewest)
        if proven.height and 2 * agreeing.height > suspects.height:
            return agreeing["line"].to_list()
        # Among a history's many lines some have such a sum by chance, so there most suspects must.
        return [] if self._has_series else proven["line"].to_list()

    def _agreeing_by_date(
        self, suspects: pl.DataFrame, data: pl.DataFrame, scope: Sequence[str]
    ) -> list[int]:
        """Give the suspects that on most of their dates equal the sum of that date's data."""

        def by_date(entries: pl.DataFrame, *keys: str) -> pl.DataFrame:
            groups = entries.with_columns(_group(scope)).select("line", "group")
            sums = (pl.col(self.amounts).sum(), pl.len().alias("parts"))
            parts = (
                c.join(groups, on="line").group_by(*keys, "date").agg(sums) for c in self.dated
            )
            return pl.concat(parts).group_by(*keys, "date").sum()

        beside = by_date(suspects, "group", "line").join(
            by_date(data, "group"), ["group", "date"], "left", suffix="_summed", nulls_equal=True
        )
        is_enough = pl.col("parts_summed").fill_null(0) >= self._fewest(scope)
        agrees = self._agree(map(pl.col, self.amounts)) & is_enough
        return beside.filter(agrees.mean().over("line") >= _AGREEING_DATES)["line"].to_list()

    def _agree(self, stated: Iterable[pl.Expr]) -> pl.Expr:
        """Whether at least half of the stated amounts equal their sums. A lone 0 says nothing."""
        cells = [cell if self._has_series else cell.replace(0.0, None) for cell in stated]
        matches = pl.sum_horizontal(
            (cell - pl.col(f"{name}_summed")).abs() <= _SUM_TOLERANCE * cell.abs()
            for name, cell in zip(self.amounts, cells, strict=True)
        )
        return (matches > 0) & (2 * matches >= pl.sum_horizontal(c.is_not_null() for c in cells))


def _group(scope: Sequence[str]) -> pl.Expr:
    return pl.concat_str(pl.lit(""), *scope, separator="\x1f").hash().alias("group")


def drop_total_rows(inputs: Inputs) -> None:
    """Drop the total rows of every table, with a warning that names them."""
    for name, table in inputs.tables.items():
        if found := _total_rows(INPUT_TABLES[name], table.frame):
            drop_rows(inputs, name, pl.col("position").is_in(found))
            totals = table.frame[sorted(set(found))]
            listed = f"{counted(totals.height, 'row')} ({first_few(totals['row'].sort(), 10)})"
            warning = Finding("warning", "total_row", name, PASSED_OVER.format(listed))
            inputs.findings.append(at_first_row(warning, totals, table.origin))
        if name == "lead_times" and "component" in table.frame.columns:
            inputs.findings += _components_named_total(inputs.tables[name])


def _total_rows(table: Table, frame: pl.DataFrame) -> list[int]:
    """Give the positions of a table's total rows. Its quantities are summed, or else any number."""
    if table.rows_are == "spans" or table.name == "spreads":  # there an empty id means all
        return []
    given = {name: column for name, column in table.by_name.items() if name in frame.columns}
    ids = [n for n, c in given.items() if c.kind == "text" and (c.role == "id" or n in table.key)]
    numbers = [name for name, c in given.items() if c.is_numeric and name not in table.key]
    amounts = [name for name in table.named("quantity") or numbers if name in given]
    has_label_or_gap = (
        c.has_nulls() or c.unique().str.contains(TOTAL_LABEL).any() for c in frame[ids]
    )
    if not amounts or not any(has_label_or_gap):
        return []
    date = next((pl.col(name) for name in table.named("date") if name in given), pl.lit(0))
    rows = frame.select(
        *ids, pl.col(amounts).fill_nan(None), date=date, is_dated=date.is_not_null()
    )
    rows = rows.with_row_index("line")
    return TotalFinder(table, ids, amounts, [rows]).totals(rows)


def _components_named_total(lead_times: InputTable) -> list[Finding]:
    """Warn of a part called Total that is no sum, since it adds to the lead time."""
    parts = pl.len().over("consignee_id") if "consignee_id" in lead_times.frame else pl.len()
    return lead_times.warn(
        pl.col("component").str.contains(TOTAL_LABEL) & (parts > 1),
        "total_row",
        "this is named like a total, but is not the sum of the others, so it is added to them; "
        "remove it, or rename it",
        column="component",
    )
