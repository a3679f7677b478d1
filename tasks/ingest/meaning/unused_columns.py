"""Name a history's unused columns that may change what a row means, with the settings to use them.

A column whose header says status, type or unit is read whole. Of any other the readers give only
a sample, which must show that it varies within an item, a consignee and a date.
"""

import re
from collections import Counter

import numpy as np
import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import HISTORY, LINE_KEY
from consignflow.tasks.ingest.cells.header_kinds import is_plain_detail, is_unit, may_change_meaning
from consignflow.tasks.ingest.cells.headers import Headers, normalize_name
from consignflow.tasks.ingest.meaning.labels import as_labels, comparable, quoted
from consignflow.tasks.ingest.raw import MIXED, RawTable, sample_positions

_MOST_VALUES = 12
_MOST_VALUES_IN_SAMPLE = 6
_ROWS_FOR_A_VALUE = 5
"""With fewer rows for each value, a sample cannot tell a status from an invoice number."""
_MOST_SAMPLED_ROWS = 200_000
_RETURN = re.compile(r"credit|return|refund|gutschrift|retour|avoir|abono|^(cn|cm|rma)$")
_NO_SALE = re.compile(r"cancel|void|draft|quot|reject|delet|storn|annul|entwurf|pro.?forma")
_ONE_UNIT = re.compile(r"|each|ea|units?|unit\(s\)|pcs?|pieces?|st|stk|stück|singles?")
_MEASURE = r"^-?\d*[.,]\d|\d[-/.:]\d"
"""Matches a decimal number, a date or a time."""


class UnusedColumns:
    """Counts the values of a history's unused columns, part by part."""

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self._first_seen: dict[str, tuple[str, str]] = {}
        """By normalized header: the header as written, and the first file that has it."""
        self._counts: dict[str, Counter[str]] = {}
        self._samples: list[pl.DataFrame] = []
        self._sampled_rows, self._is_whole = 0, True
        self._no_labels: set[str] = set()
        """The columns that a sample has shown to hold something else, such as many values."""

    def add(self, raw: RawTable, shown: RawTable) -> None:
        """Note a part, `raw`. `shown` has those of its rows that `keep` wants."""
        rows, sampled = sample_positions(len(raw.rows)), {}
        for at, header in enumerate(raw.headers):
            if not (name := normalize_name(header)) or not self._headers.is_unused(header):
                continue
            self._first_seen.setdefault(name, (header, raw.origin))
            if (cells := shown.columns[at]) is not None:
                if name == "state" and self._describes_consignees(shown, cells):
                    continue  # such as Texas, and not an order's state
                counts = self._counts.setdefault(name, Counter())
                if may_change_meaning(header) and len(counts) <= 10 * _MOST_VALUES:
                    tally = cells.alias("value").value_counts()
                    for label, count in zip(as_labels(tally["value"]), tally["count"], strict=True):
                        counts[label] += count
            elif len(rows) and name not in self._no_labels and not is_plain_detail(header):
                sample = raw.sample(at)
                if sample is not None and _may_be_labels(sample, len(rows)):
                    sampled[name] = as_labels(sample)
                else:
                    self._no_labels.add(name)
        if sampled:
            beside = self._sample(raw, rows, sampled)
            if len(shown.rows) < len(raw.rows):
                beside = beside.filter(pl.col("_row").is_in(shown.rows.implode()))
            self._is_whole &= len(rows) == len(raw.rows)
            self._keep(beside.drop("_row"))

    def _keep(self, sample: pl.DataFrame) -> None:
        """Store a part's sample, and halve the store whenever it is full."""
        self._samples.append(sample)
        self._sampled_rows += sample.height
        if self._sampled_rows > _MOST_SAMPLED_ROWS:
            half = pl.concat(self._samples, how="diagonal").sample(fraction=0.5, seed=0)
            self._samples, self._sampled_rows, self._is_whole = [half], half.height, False

    def findings(self) -> list[Finding]:
        """Give a warning for each column with a few values that may matter."""
        found = [self._warning(name, counts, "") for name, counts in self._counts.items()]
        if self._samples:
            sample = pl.concat(self._samples, how="diagonal")
            where = "" if self._is_whole else " in a sample of its rows"
            for name in (name for name in sample.columns if not name.startswith("_")):
                if name in self._no_labels:
                    continue
                if _varies_by_itself(rows := sample.drop_nulls(name), name):
                    found.append(self._warning(name, Counter(rows[name]), where))
        return [finding for finding in found if finding]

    def _describes_consignees(self, raw: RawTable, cells: pl.Series) -> bool:
        at = self._headers.positions(raw.headers).get("consignee_id")
        if at is None or (ids := raw.columns[at]) is None:
            return False
        pairs = pl.DataFrame({"id": as_labels(ids), "label": as_labels(cells)}).filter(
            pl.col("id") != ""
        )
        return pairs.n_unique() == pairs["id"].n_unique()

    def _sample(
        self, raw: RawTable, rows: np.ndarray, sampled: dict[str, pl.Series]
    ) -> pl.DataFrame:
        """Put the sampled rows of the unused columns beside those of the declared ones."""
        declared = {
            f"_{name}": as_labels(cells.gather(rows))
            for name, at in self._headers.positions(raw.headers).items()
            if name in ("date", "quantity", *LINE_KEY) and (cells := raw.columns[at]) is not None
        }
        return pl.DataFrame({"_row": raw.rows.gather(rows)} | declared | sampled)

    def _warning(self, name: str, written: Counter[str], where: str) -> Finding | None:
        spelling = {comparable(label): label for label in sorted(written, reverse=True)}
        counts: Counter[str] = Counter()
        for label in sorted(written):
            counts[spelling[comparable(label)]] += written[label]
        if not 2 <= len(counts) <= _MOST_VALUES:
            return None
        header, file = self._first_seen[name]
        values = ", ".join(f"{quoted(label[:40])} ({n:,})" for label, n in counts.most_common())
        message = (
            f"the column {quoted(header)} is not used, so all its rows count alike, but it has "
            f"these values{where}: {values}. If some rows are no sales, are returns with a "
            "positive quantity or are in another unit, set keep, negate or multiply; else list it "
            "in ignore_columns. Check these settings, and add them"
        )
        settings = _settings(header, [label for label, _ in counts.most_common()])
        return Finding(
            "warning", "unused_column", HISTORY, message, header, file=file, to_paste=settings
        )


def _may_be_labels(sample: pl.Series, rows: int) -> bool:
    is_nested = sample.dtype.is_nested() and sample.dtype != MIXED
    if is_nested or sample.dtype.is_temporal() or sample.dtype in (pl.Binary, pl.Object):
        return False
    return len(sample) == rows and as_labels(sample).n_unique() <= _MOST_VALUES


def _varies_by_itself(rows: pl.DataFrame, name: str) -> bool:
    """Whether a column has a few labels, which do not follow from a row's line or date."""
    most = min(_MOST_VALUES_IN_SAMPLE, rows.height // _ROWS_FOR_A_VALUE)
    if not 2 <= rows[name].n_unique() <= most or rows[name].str.contains(_MEASURE).any():
        return False
    described = [f"_{key}" for key in ("date", *LINE_KEY)]
    if rows[name].cast(pl.Int64, strict=False).count():
        described.append("_quantity")  # as an amount does
    return all(
        rows.n_unique([key, name]) > rows[key].n_unique() for key in described if key in rows
    )


def _settings(header: str, values: list[str]) -> str:
    """Write the settings that the values suggest, and the other choices as comments."""

    def setting(key: str, chosen: list[str]) -> str:
        return f"{key} = {{ {quoted(header)} = [{', '.join(map(quoted, chosen))}] }}"

    lines = [f"[sources.{HISTORY}]"]
    if is_unit(header) or any(re.match(r"(?i)(case|box|carton|pallet)\b", v) for v in values):
        sizes = {value: _units_in(value) for value in values}
        factors = ", ".join(f"{quoted(value)} = {size or '?'}" for value, size in sizes.items())
        line = f"multiply = {{ {quoted(header)} = {{ {factors} }} }}"
        lines.append(line if all(sizes.values()) else f"# {line}  # with the units in each")
    else:
        no_sales = [value for value in values if _NO_SALE.search(comparable(value))]
        returns = [v for v in values if _RETURN.search(comparable(v)) and v not in no_sales]
        if no_sales and no_sales != values:
            lines.append(setting("keep", [value for value in values if value not in no_sales]))
        if returns:
            lines.append(setting("negate", returns) + "  # if their quantities are positive")
        if len(lines) == 1:
            lines += [f"# {setting('keep', values[:1])}", f"# {setting('negate', values[-1:])}"]
    return "\n".join([*lines, f"# ignore_columns = [{quoted(header)}]  # if it does not matter"])


def _units_in(unit: str) -> int | None:
    """Read the size from the name of a unit, such as "Case of 12"; None if it does not say."""
    unit = comparable(unit)
    if len(numbers := re.findall(r"\d+", unit)) == 1:
        return int(numbers[0])
    return 12 if unit in ("dozen", "dozens") else 1 if _ONE_UNIT.fullmatch(unit) else None
