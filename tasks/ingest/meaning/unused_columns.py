"""Name the unused columns that may change what a row means, with the settings to use them.

A column whose header says status, flag, unit or place is read whole. Of any other the readers give
only a sample. In a history it must vary within an item, a consignee and a date; elsewhere it must
have a word such as "cancelled".
"""

import re
from collections import Counter
from collections.abc import Collection

import polars as pl

from consignflow.schemas.findings import Finding
from consignflow.schemas.inputs import GOODS_MOVEMENTS, HISTORY, INPUT_TABLES, LINE_KEY
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.cells import words
from consignflow.tasks.ingest.cells.header_kinds import PLAIN_DETAIL, holds_quantities, is_headed
from consignflow.tasks.ingest.cells.headers import Headers, listed, normalize_name, quoted
from consignflow.tasks.ingest.cells.words import comparable
from consignflow.tasks.ingest.meaning.advice import (
    MOST_VALUES,
    Advice,
    advise,
    on_kinds,
    settings_lines,
)
from consignflow.tasks.ingest.raw import MIXED, RawTable, as_labels, sample_positions

_MOST_VALUES_COUNTED = 1_000
_MOST_VALUES_IN_SAMPLE = 6
_ROWS_FOR_A_VALUE = 5
"""With fewer rows for each value, a sample cannot tell a status from an invoice number."""
_MOST_SAMPLED_ROWS = 200_000
_REST = f"{words.OPEN}|{words.SELLABLE}"
_PARTLY = re.compile(r"(?i)part|teil|parcial")
_MEASURE = r"^-?\d*[.,]\d|\d[-/.:]\d"
"""Matches a decimal number, a date or a time."""


class UnusedColumns:
    """Counts the values of a table's unused columns, part by part."""

    def __init__(self, table: str, source: Source, headers: Headers) -> None:
        self._table, self._source, self._headers = INPUT_TABLES[table], source, headers
        self._has_rest = any(is_headed(_REST, theirs) for theirs in source.columns.values())
        """Whether a column has the open or available units, so that none need be taken off."""
        self._lacks_kind = False
        self._ids: dict[str, list[tuple[str, str]]] = {}
        """By column of items or consignees, each row's label and id."""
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
        if self._table.name == GOODS_MOVEMENTS:
            self._lacks_kind |= "kind" not in self._declared(raw)
        for at, header in enumerate(raw.headers):
            if not self._headers.is_undecided(header):
                continue
            name = normalize_name(header)
            self._first_seen.setdefault(name, (header, raw.origin))
            if (cells := shown.columns[at]) is not None:
                if self._headers.meaning(name) or not self._headers.is_unused(name):
                    self._count(name, cells, shown)
            elif len(rows) and name not in self._no_labels and not PLAIN_DETAIL.search(name):
                sample = raw.sample(at)
                if sample is not None and _may_be_labels(sample, len(rows)):
                    sampled[name] = as_labels(sample)
                else:
                    self._no_labels.add(name)
        if sampled:
            declared = {
                f"_{name}": as_labels(cells.gather(rows))
                for name, cells in self._declared(raw).items()
                if name in ("date", "quantity", *LINE_KEY)
            }
            beside = pl.DataFrame(declared | sampled)
            if len(shown.rows) < len(raw.rows):
                beside = beside.filter(raw.rows.gather(rows).is_in(shown.rows.implode()))
            self._is_whole &= len(rows) == len(raw.rows)
            self._keep(beside)

    def _keep(self, sample: pl.DataFrame) -> None:
        """Store a part's sample, and halve the store whenever it is full."""
        self._samples.append(sample)
        self._sampled_rows += sample.height
        if self._sampled_rows > _MOST_SAMPLED_ROWS:
            half = pl.concat(self._samples, how="diagonal").sample(fraction=0.5, seed=0)
            self._samples, self._sampled_rows, self._is_whole = [half], half.height, False

    def _count(self, name: str, cells: pl.Series, part: RawTable) -> None:
        """Count a loaded column's values, unless it only repeats the quantity or names a region."""
        declared = self._declared(part)
        if name == "state" and "consignee_id" in declared and _describes(declared, cells):
            return  # such as Texas, and not an order's state
        if is_headed(_REST, name):
            self._has_rest |= holds_quantities(
                self._table, name, as_labels(cells).unique().to_list()
            )
        if self._headers.meaning(name) == "on" and any(
            as_labels(declared[ours]).equals(as_labels(cells), check_names=False)
            for ours in declared.keys() & self._table.named("quantity")
        ):
            return
        tally = cells.alias("value").value_counts()
        tally = tally.with_columns(value=as_labels(tally["value"]))
        if self._headers.meaning(name) == "place":  # there may be a million lots
            stems = tally["value"].str.replace_all(r"\d+", "0")
            doubtful = [stem for stem in stems.unique().head(20_000) if self._is_doubtful(stem)]
            tally = tally.filter(stems.is_in(doubtful))
        counts = self._counts.setdefault(name, Counter())
        if len(counts) < _MOST_VALUES_COUNTED:
            for label, count in tally.sort("value").head(_MOST_VALUES_COUNTED).iter_rows():
                counts[label] += count
        if self._table.name in ("items", "consignees") and self._table.key[0] in declared:
            ids = as_labels(declared[self._table.key[0]])
            self._ids.setdefault(name, []).extend(zip(as_labels(cells), ids, strict=True))

    def _is_doubtful(self, label: str) -> bool:
        """Whether a place or lot, with 0 for its numbers, is one for goods that do not count."""
        if "0" in label:  # the letters of a code such as QA0 are no word
            label = re.sub(r"(?<![^\W\d])[^\W\d]{1,3}(?![^\W\d])", "", label)
        void = words.NOT_COUNTING[self._table.rows_are]
        return words.says(words.SET_ASIDE, label) and words.says(void, label)

    def findings(self, received: Collection[str]) -> list[Finding]:
        """Give a warning for each column whose values may matter, but for the units `received`."""
        columns = {name: (counts, "") for name, counts in self._counts.items()}
        if self._samples:
            sample = pl.concat(self._samples, how="diagonal")
            where = "" if self._is_whole else " in a sample of its rows"
            for name in sample.columns:
                if name.startswith("_") or name in self._no_labels:
                    continue
                rows = sample.drop_nulls(name)
                if self._table.name != HISTORY or _varies_by_itself(rows, name):
                    columns[name] = Counter(rows[name]), where
        left_out = {
            normalize_name(h): set(map(comparable, v)) for h, v in self._source.leave_out.items()
        }
        advised = {}
        for name, (written, where) in columns.items():
            header, meaning = self._first_seen[name][0], self._headers.meaning(name)
            counts = _merged(written, left_out.get(name, ()))
            if received:  # those units have settled how much of a row is left
                counts = Counter({v: n for v, n in counts.items() if not _PARTLY.match(v)})
            is_settled = header in received or (
                self._has_rest
                and meaning == "off"
                and holds_quantities(self._table, header, counts)
            )
            if is_settled or (meaning == "place" and "set_aside" in self._source.accept):
                continue
            if self._table.name == HISTORY:
                meaning = meaning or "status"
            advice = on_kinds(header, meaning, counts) if self._lacks_kind else None
            if advice := advice or advise(self._table, header, meaning, counts):
                advised[name] = advice, counts, where
        settings = settings_lines([advice for advice, *_ in advised.values()])
        return [self._warning(name, *found, settings) for name, found in advised.items()]

    def _warning(
        self, name: str, advice: Advice, counts: Counter[str], where: str, settings: list[str]
    ) -> Finding:
        header, file = self._first_seen[name]
        shown = sorted(counts, key=lambda label: (label not in advice.doubtful, -counts[label]))
        values = ", ".join(f"{quoted(v[:40])} ({counts[v]:,})" for v in shown[:MOST_VALUES])
        doubtful = set(map(comparable, advice.doubtful))
        if ids := [key for label, key in self._ids.get(name, ()) if comparable(label) in doubtful]:
            values += f", and so marks {listed(sorted(ids))}"
        code, as_it_is = "unused_column", f"ignore_columns = [{quoted(header)}]"
        is_lot = self._headers.lots([header]) or not self._headers.is_unused(name)
        if is_lot and self._headers.meaning(name) == "place":  # ignoring it would merge the lots
            code, as_it_is = "set_aside", 'accept = ["set_aside"]'
        message = (
            f"all rows count alike, whatever the column {quoted(header)} says, but it has these "
            f"values{where}: {values}. {advice.remedy}"
        )
        if advice.settings or advice.choices:
            message += ". Check these settings, and add them"
        lines = [f"[sources.{self._table.name}]", *settings, *advice.choices]
        lines.append(f"# {as_it_is}  # to take the rows as they are")
        return Finding(
            "error" if advice.stops else "warning",
            code,
            self._table.name,
            message,
            header,
            file=file,
            to_paste="\n".join(lines),
        )

    def _declared(self, raw: RawTable) -> dict[str, pl.Series]:
        return raw.loaded(self._headers.positions(raw.headers))


def _merged(written: Counter[str], left_out: Collection[str]) -> Counter[str]:
    """Count each label under one of its spellings, but for those `left_out`."""
    spelling = {comparable(label): label for label in sorted(written, reverse=True)}
    counts: Counter[str] = Counter()
    for label in sorted(written):
        if comparable(label) not in left_out:
            counts[spelling[comparable(label)]] += written[label]
    return counts


def _describes(declared: dict[str, pl.Series], cells: pl.Series) -> bool:
    """Whether each consignee has one label, and none is a word for a row that does not count."""
    pairs = pl.DataFrame({"id": as_labels(declared["consignee_id"]), "label": as_labels(cells)})
    pairs = pairs.filter(pl.col("id") != "").unique()
    void = "|".join(words.NOT_COUNTING.values())
    return pairs.height == pairs["id"].n_unique() and not any(
        words.says(void, label) for label in pairs["label"].unique()
    )


def _may_be_labels(sample: pl.Series, rows: int) -> bool:
    is_nested = sample.dtype.is_nested() and sample.dtype != MIXED
    if is_nested or sample.dtype.is_temporal() or sample.dtype in (pl.Binary, pl.Object):
        return False
    return len(sample) == rows and as_labels(sample).n_unique() <= MOST_VALUES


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
