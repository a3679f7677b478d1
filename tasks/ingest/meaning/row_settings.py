"""Apply the source settings that choose rows and rescale them: keep, negate, multiply, amounts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import PRICES
from consignflow.schemas.sources import QUANTITIES, Source
from consignflow.tasks.ingest.cells.headers import Headers, listed
from consignflow.tasks.ingest.meaning.labels import as_labels, comparable, quoted
from consignflow.tasks.ingest.raw import RawTable, UnreadableError

FACTOR = "quantity_factor"
"""The column that carries each row's factor until its quantity has been parsed."""
_MOST_VALUES_KEPT = 1_000


class RowSettings:
    """Applies the settings to the parts of one table, and notes the values that it meets."""

    def __init__(self, table: str, source: Source, headers: Headers) -> None:
        self._table, self._source, self._headers = table, source, headers
        self._negate = source.negate if isinstance(source.negate, dict) else {}
        self._met: dict[tuple[str, str], dict[str, str]] = {}
        """By setting and column, the values met: as they are compared, and as they are written."""
        self._rows = 0
        self.dropped = 0
        """The number of rows that `keep` has left out."""

    def kept(self, raw: RawTable) -> RawTable:
        """Give a part with only the rows that `keep` wants."""
        if not self._source.keep:
            return raw
        is_kept = pl.repeat(True, len(raw.rows), eager=True)
        for header, values in self._source.keep.items():
            is_kept &= self._looked_up(raw, "keep", header, dict.fromkeys(values, 1.0), 0.0) > 0
        if raw.ragged is not None:
            is_kept |= raw.ragged  # its cells may have moved, so it is reported and not judged
        self._rows += len(is_kept)
        self.dropped += len(is_kept) - int(is_kept.sum())
        return replace(
            raw,
            columns=[None if cells is None else cells.filter(is_kept) for cells in raw.columns],
            rows=raw.rows.filter(is_kept),
            ragged=None if raw.ragged is None else raw.ragged.filter(is_kept),
        )

    def factors(self, raw: RawTable) -> list[pl.Series]:
        """Give the column FACTOR for a part, or no column if no setting rescales its rows."""
        if not (self._source.negate or self._source.multiply):
            return []
        sign = -1.0 if self._source.negate is True else 1.0
        factor = pl.repeat(sign, len(raw.rows), eager=True)
        for header, values in self._negate.items():
            signs = self._looked_up(raw, "negate", header, dict.fromkeys(values, -1.0), 1.0)
            factor = factor.zip_with(factor < 0, signs)
        for header, sizes in self._source.multiply.items():
            factor *= self._looked_up(raw, "multiply", header, sizes, 1.0)
        return [factor.alias(FACTOR)]

    def rescaled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give typed rows with their quantities in units, and their prices for one unit."""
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
        return rows.with_columns(changes).drop(FACTOR, strict=False)

    def findings(self, origin: str, columns: Iterable[str]) -> list[Finding]:
        """Report settings that had no effect, given the declared `columns` that the source has."""
        section, findings = f"[sources.{self._table}]", []

        def report(code: str, column: str, message: str, *, stops: bool = False) -> None:
            findings.append(
                Finding(
                    "error" if stops else "warning", code, self._table, message, column, file=origin
                )
            )

        for name in sorted(set(self._source.amounts).difference(columns)):
            message = f"amounts names it, but the source lacks it; map it in {section} columns"
            report("missing_column", name, message, stops=True)
        for (setting, header), met in self._met.items():
            stated = getattr(self._source, setting)[header]
            if met and (unmet := [value for value in stated if comparable(value) not in met]):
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
        if self._rows and self.dropped == self._rows:
            message = f"keep leaves none of the rows; correct it in {section}"
            report("nothing_kept", ", ".join(self._source.keep), message, stops=True)
        return findings

    def _looked_up(
        self, raw: RawTable, setting: str, header: str, numbers: Mapping[str, float], other: float
    ) -> pl.Series:
        """Give each row the number of its value in the column `header`, or else `other`."""
        at = self._headers.position_of(header, raw.headers)
        if at is None or (cells := raw.columns[at]) is None:
            raise UnreadableError(
                f"{setting} names the column {quoted(header)}, which the source lacks; its columns "
                f"are {listed(raw.headers)}. Correct {setting} in [sources.{self._table}]",
                code="missing_column",
                row=raw.header_row,
            )
        labels = as_labels(cells)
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
