"""From a source's headers to our column names."""

import re
from collections import Counter

from consignflow.schemas.errors import nearest
from consignflow.schemas.findings import Finding, Severity
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.raw import RawTable

_SLIP = 0.85
"""A header this like an absent column is taken for a misspelling of it, which is an error."""


def squashed(name: str) -> str:
    """A name without its case, spaces and punctuation: "Item ID" and itemId are both itemid."""
    return re.sub(r"[\W_]+", "", name.casefold())


class Headers:
    def __init__(self, table: str, source: Source) -> None:
        self._table = INPUT_TABLES[table]
        self._mapped = source.columns
        self._ignored = {squashed(name) for name in source.ignore_columns}
        taken = self._ignored | {squashed(theirs) for theirs in source.columns.values()}
        self._wanted = {
            ours: squashed(ours) for ours in self._table.by_name if squashed(ours) not in taken
        } | {ours: squashed(theirs) for ours, theirs in source.columns.items()}
        self._known = set(self._wanted.values())

    def is_known(self, header: str) -> bool:
        return squashed(header) in self._known

    def match(self, raw: RawTable) -> tuple[dict[str, int], list[Finding]]:
        """Where each of our columns stands, and what is amiss with the headers."""
        names = [squashed(header) for header in raw.headers]
        found = {ours: names.index(name) for ours, name in self._wanted.items() if name in names}
        absent = [ours for ours in self._table.by_name if ours not in found]
        findings = []

        def report(severity: Severity, code: str, column: str, message: str) -> None:
            table, row = self._table.name, raw.header_row
            findings.append(
                Finding(severity, code, table, message, column, file=raw.origin, row=row)
            )

        for name, times in Counter(names).items():
            if name and times > 1:
                message = f"{times} columns have this header; rename or remove all but one"
                report("error", "repeated_header", raw.headers[names.index(name)], message)
        for name, header in dict(zip(names, raw.headers, strict=True)).items():
            if name and name not in self._known and name not in self._ignored:
                severity, message = self._unknown(header, absent)
                report(severity, "unknown_column", header, message)
        for ours in absent:
            if ours in self._mapped:
                message = f'it is mapped to "{self._mapped[ours]}", which the source lacks; '
                report("error", "missing_column", ours, message + "correct the mapping")
            elif not self._table.by_name[ours].nullable:
                message = f"the column is missing; add it, or map it in {self._setting} columns"
                report("error", "missing_column", ours, message)
        return found, findings

    @property
    def _setting(self) -> str:
        return f"[sources.{self._table.name}]"

    def _unknown(self, header: str, absent: list[str]) -> tuple[Severity, str]:
        name = squashed(header)
        candidates = {squashed(ours): ours for ours in absent if ours not in self._mapped}
        silence = f"list it in {self._setting} ignore_columns"
        if name == "storagecapacity":
            return "error", f"it belongs in consignees; move it there, or {silence}"
        swapped = [other for other in candidates if sorted(other) == sorted(name)]
        if slip := next(iter(swapped), None) or nearest(name, candidates, _SLIP):
            return "error", f"did you mean {candidates[slip]}? Rename it, or {silence}"
        if like := nearest(name, candidates):
            return (
                "warning",
                f"it is not used. If it is {candidates[like]}, rename it; else {silence}",
            )
        return "warning", f"it is not used; to silence this, {silence}"
