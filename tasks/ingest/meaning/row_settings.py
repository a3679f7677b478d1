"""Apply the source settings that choose rows and rescale them: keep, multiply and the like."""

from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from consignflow.schemas.findings import Finding, Severity
from consignflow.schemas.inputs import GOODS_MOVEMENTS, INPUT_TABLES, INVOICES, PRICES
from consignflow.schemas.sources import QUANTITIES, Source
from consignflow.tasks.ingest.cells import words
from consignflow.tasks.ingest.cells.conversion import to_plain_column, to_typed_table
from consignflow.tasks.ingest.cells.header_kinds import holds_quantities, is_headed
from consignflow.tasks.ingest.cells.headers import Headers, listed, quoted
from consignflow.tasks.ingest.cells.words import comparable
from consignflow.tasks.ingest.raw import RawTable, UnreadableError, as_labels

FACTOR = "quantity_factor"
"""The column that carries each row's factor until its quantity has been parsed."""
_TAKEN_OFF, _IS_ASIDE = "units_taken_off", "is_set_aside"
_ORDERED = "ordered|original|bestell(t|menge)|order(qty|quantity)"
_MOST_VALUES_KEPT = 1_000


class RowSettings:
    """Applies the settings to the parts of one table, and notes the values that it meets."""

    def __init__(self, table: str, source: Source, headers: Headers) -> None:
        self._table, self._source, self._headers = table, source, headers
        self._negate = source.negate if isinstance(source.negate, dict) else {}
        self._met: dict[tuple[str, str], dict[str, str]] = {}
        """By setting and column, the values met: as they are compared, and as they are written."""
        self._declared = INPUT_TABLES[table]
        self._is_count = self._declared.rows_are == "counts"
        self.received: set[str] = set()
        """The headers of the units already received or made, which are taken off unasked."""
        self._rows = 0
        self.dropped = 0
        """The number of rows that `keep` and `leave_out` have left out."""

    def kept(self, raw: RawTable) -> RawTable:
        """Give a part with only the rows that `keep` and `leave_out` want.

        Stock that is set aside stays for now, as it may be the only row of its count.
        """
        if not (self._source.keep or self._source.leave_out):
            return raw
        is_wanted, is_aside = self._chosen(raw)
        is_kept = is_wanted | is_aside
        self._rows += len(is_kept)
        self.dropped += len(is_kept) - int(is_kept.sum())
        return raw.only(is_kept.arg_true())

    def _chosen(self, raw: RawTable) -> tuple[pl.Series, pl.Series]:
        """Mark the rows that are wanted, and those that are unwanted only as stock set aside."""
        is_wanted = may_stay = pl.repeat(True, len(raw.rows), eager=True)
        for setting in ("keep", "leave_out"):
            for header, values in getattr(self._source, setting).items():
                is_listed = self._looked_up(raw, setting, header, dict.fromkeys(values, 1.0), 0.0)
                passes = is_listed == float(setting == "keep")
                is_wanted = is_wanted & passes
                if self._is_count:
                    labels = as_labels(self._cells(raw, setting, header))
                    is_flag = is_headed(f"{words.SET_ASIDE}|{words.SELLABLE}", header)
                    aside = [
                        v for v in labels.unique() if is_flag or words.says(words.SET_ASIDE, v)
                    ]
                    passes = passes | labels.is_in(aside)
                may_stay = may_stay & passes
        if raw.ragged is not None:
            is_wanted = is_wanted | raw.ragged  # its cells may have moved, so it is reported
        return is_wanted, may_stay & ~is_wanted

    def carried(self, raw: RawTable) -> list[pl.Series]:
        """Give the columns that a part must carry for `rescaled`."""
        columns = []
        if self._source.negate or self._source.multiply:
            sign = -1.0 if self._source.negate is True else 1.0
            factor = pl.repeat(sign, len(raw.rows), eager=True)
            for header, values in self._negate.items():
                signs = self._looked_up(raw, "negate", header, dict.fromkeys(values, -1.0), 1.0)
                factor = factor.zip_with(factor < 0, signs)
            for header, sizes in self._source.multiply.items():
                factor *= self._looked_up(raw, "multiply", header, sizes, 1.0)
            columns.append(factor.alias(FACTOR))
        if self._is_count and (self._source.keep or self._source.leave_out):
            columns.append(self._chosen(raw)[1].alias(_IS_ASIDE))
        is_to_come = self._table not in (GOODS_MOVEMENTS, INVOICES)
        if self._source.subtract or (self._declared.rows_are == "movements" and is_to_come):
            columns.append(self._taken_off(raw).alias(_TAKEN_OFF))
        return columns

    def _taken_off(self, raw: RawTable) -> pl.Series:
        """Give each row's units in the columns of `subtract`, or else those already received."""
        units = pl.repeat(0.0, len(raw.rows), eager=True)
        for header in self._source.subtract:
            units += self._numbers(raw, header)
        quantities = [] if self._source.subtract else list(self._quantities(raw))
        for header, is_ours in quantities:
            if is_headed(words.OPEN, header) or (not is_ours and is_headed(_ORDERED, header)):
                return units  # the table has the open quantity, with nothing to take off it
        for header, _ in quantities:
            if self._headers.is_unused(header) and is_headed(words.RECEIVED, header):
                numbers = self._numbers(raw, header)
                units = units.zip_with(units > numbers, numbers)  # delivered, and then received
                self.received.add(header)
        return units

    def _quantities(self, raw: RawTable) -> Iterator[tuple[str, bool]]:
        """Give the headers of a part's quantities, each with whether it is the declared one."""
        ours = self._headers.positions(raw.headers).get("quantity")
        for at, (header, cells) in enumerate(zip(raw.headers, raw.columns, strict=True)):
            if at == ours or (cells is None and is_headed(_ORDERED, header)):
                yield header, at == ours
            elif cells is not None and self._headers.meaning(header) in ("off", "on"):
                values = as_labels(cells).unique().to_list()
                if holds_quantities(self._declared, header, values):
                    yield header, False

    def _numbers(self, raw: RawTable, header: str) -> pl.Series:
        """Read a column as the table's quantity is read, with 0 for an empty cell."""
        ours = self._declared.named("quantity")[0]
        cells = to_plain_column(self._cells(raw, "subtract", header), self._declared.by_name[ours])
        frame = pl.DataFrame({"row": raw.rows, ours: cells})
        found: list[Finding] = []
        table = to_typed_table(
            self._table, raw.origin, frame, self._source, raw.usual_decimal, found
        )
        if fault := next((finding for finding in found if finding.severity == "error"), None):
            message = f"in the column {quoted(header)}, which is taken off {ours}: {fault.message}"
            raise UnreadableError(message, code=fault.code, row=fault.rows(0, 1)["row"][0])
        return table.frame[ours].fill_null(0.0).abs()

    def without_spare_rows(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Drop the stock that is set aside, but for one row of a count that has nothing else."""
        if _IS_ASIDE not in cells.columns:
            return cells
        count = [name for name in self._declared.named("id", "date") if name in cells.columns]
        is_alone = pl.col(_IS_ASIDE).all() & (pl.int_range(pl.len()) == 0)
        return cells.filter(~pl.col(_IS_ASIDE) | is_alone.over(count or "row"))

    def rescaled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give typed rows with their quantities in units, and their prices for one unit."""
        ours = next((name for name in self._declared.named("quantity")[:1] if name in rows), None)
        if ours and _TAKEN_OFF in rows.columns:
            units = pl.col(ours)
            rest = (units.abs() - pl.col(_TAKEN_OFF)).clip(lower_bound=0) * units.sign() + 0.0
            rows = rows.with_columns(rest)
        if ours and _IS_ASIDE in rows.columns:
            rows = rows.with_columns(pl.when(~pl.col(_IS_ASIDE)).then(ours).otherwise(0.0))
        factor = pl.col(FACTOR) if FACTOR in rows.columns else pl.lit(1.0)
        changes = []
        if FACTOR in rows.columns:
            # Adding 0 turns the -0.0 of a negated zero into 0.0.
            changes += [pl.col(name) * factor + 0.0 for name in QUANTITIES if name in rows.columns]
        for name in (name for name in PRICES if name in rows.columns and "quantity" in rows):
            price, quantity = pl.col(name), pl.col("quantity")
            if name in self._source.amounts:
                # Some systems give a return's amount the sign of its quantity, and some do not.
                is_signed = (quantity < 0) | (factor < 0)
                amount = pl.when(is_signed).then(price.abs()).otherwise(price)
                changes.append(pl.when(quantity != 0).then(amount / (quantity * factor).abs()))
            elif self._source.multiply:
                changes.append(price / factor.abs())
        return rows.with_columns(changes).drop(FACTOR, _TAKEN_OFF, _IS_ASIDE, strict=False)

    def report(self, origin: str, columns: Iterable[str], findings: list[Finding]) -> None:
        """Report settings that had no effect, given the declared `columns` that the source has."""
        section = f"[sources.{self._table}]"

        def report(code: str, column: str, message: str, severity: Severity = "warning") -> None:
            findings.append(Finding(severity, code, self._table, message, column, file=origin))

        for name in sorted(set(self._source.amounts).difference(columns)):
            message = f"amounts names it, but the source lacks it; map it in {section} columns"
            report("missing_column", name, message, "error")
        for header in sorted(self.received):
            message = (
                "these units are already there, so they are taken off quantity, and only the rest "
                f"is still to come. If quantity is that rest, list the column in {section} "
                f"ignore_columns; else set subtract = [{quoted(header)}] there to confirm it"
            )
            report("part_received", header, message)
        is_all_void = self._declared.rows_are in ("movements", "spans")
        for (setting, header), met in self._met.items():
            stated = getattr(self._source, setting)[header]
            unmet = [value for value in stated if comparable(value) not in met]
            if setting == "keep" and len(unmet) == len(stated):
                void = words.NOT_COUNTING[self._declared.rows_are]
                is_all_void &= all(words.says(void, value) for value in met.values())
            # That no order is cancelled tonight is no mistake in the settings.
            if met and unmet and setting != "leave_out":
                message = (
                    f"no row has {listed(unmet)}, which {setting} names; the column has "
                    f"{listed(sorted(met.values()))}. Correct {setting} in {section}"
                )
                report("unmatched_value", header, message)
            # One value without a factor is the unit itself. Several cannot all be.
            unlisted = sorted(met[key] for key in met.keys() - set(map(comparable, stated)) if key)
            if setting == "multiply" and len(unlisted) > 1:
                message = (
                    f"{listed(unlisted)} have no factor, and count as one unit each; give each "
                    f"its factor in {section} multiply"
                )
                report("no_factor", header, message)
        if self._rows and self.dropped == self._rows and not is_all_void:
            message = f"{'keep' if self._source.keep else 'leave_out'} leaves none of the rows; "
            message += f"correct it in {section}"
            headers = ", ".join(self._source.keep | self._source.leave_out)
            report("nothing_kept", headers, message, "error")

    def _looked_up(
        self, raw: RawTable, setting: str, header: str, numbers: Mapping[str, float], other: float
    ) -> pl.Series:
        """Give each row the number of its value in the column `header`, or else `other`."""
        labels = as_labels(self._cells(raw, setting, header))
        keys = {label: comparable(label) for label in labels.unique().sort()}
        numbers = {comparable(value): number for value, number in numbers.items()}
        met = self._met.setdefault((setting, header), {})
        for label, key in keys.items():
            if key in numbers or len(met) < _MOST_VALUES_KEPT:
                met.setdefault(key, label)
        found = {label: numbers[key] for label, key in keys.items() if key in numbers}
        if not found:
            return pl.repeat(other, len(labels), eager=True)
        return labels.replace_strict(found, default=other, return_dtype=pl.Float64)

    def _cells(self, raw: RawTable, setting: str, header: str) -> pl.Series:
        at = self._headers.position_of(header, raw.headers)
        if at is None or (cells := raw.columns[at]) is None:
            raise UnreadableError(
                f"{setting} names the column {quoted(header)}, which the source lacks; its columns "
                f"are {listed(raw.headers)}. Correct {setting} in [sources.{self._table}]",
                code="missing_column",
                row=raw.header_row,
            )
        return cells
