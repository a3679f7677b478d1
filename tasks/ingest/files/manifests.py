"""Parse manifests: the lists of data files that warehouses write along with an export."""

import json
import re
from collections.abc import Iterator
from typing import Any

from consignflow.tasks.ingest.files.file_names import DATA, is_sidecar
from consignflow.tasks.ingest.raw import UnreadableError

_BETWEEN_CELLS = re.compile(r"(?m)[\r\n,;\t]|^[0-9a-f]{32,} [ *]")  # or a leading checksum
_STORE_URL = re.compile(r"(?i)(s3[an]?|gs|abfss?|wasbs?|hdfs|dbfs|file)(-[\w-]+)?:/.*[^/]")


def listed_files(name: str, data: bytes) -> dict[str, int | None]:
    """Each path in a manifest of JSON, JSON lines or plain lines, with its size if stated."""
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = data.decode(encoding, "replace").strip()
    if not text.startswith(("{", "[")):
        cells = (cell.strip(' "') for cell in _BETWEEN_CELLS.split(text))
        return {cell: None for cell in cells if _is_path(cell)}
    try:
        try:
            content = json.loads(text)
        except ValueError:
            content = [json.loads(line) for line in text.splitlines() if line.strip()]
        return dict(_paths(content, listed=False))
    except (ValueError, RecursionError):
        raise _damaged(name) from None


def committed_files(name: str, data: bytes) -> tuple[set[str], set[str]] | None:
    """The files that a Databricks commit added and removed; None if it does not say."""
    try:
        commit = json.loads(data.strip() or b"{}")
        if "added" not in commit:
            return None
        return set(map(str, commit["added"])), set(map(str, commit.get("removed", ())))
    except (ValueError, TypeError, RecursionError):
        raise _damaged(name) from None


def _paths(node: Any, *, listed: bool) -> Iterator[tuple[str, int | None]]:
    """Yield the paths and sizes in parsed JSON. A path outside any list names the whole export."""
    if isinstance(node, list):
        for item in node:
            yield from _paths(item, listed=True)
    elif isinstance(node, dict) and node.get("mandatory") is not False:
        meta = node.get("meta")
        size = meta.get("content_length") if isinstance(meta, dict) else None
        for key, value in node.items():
            if _is_path(key):
                yield key, None
            for path, inner in _paths(value, listed=listed):
                yield path, size if isinstance(size, int) and isinstance(value, str) else inner
    elif isinstance(node, str) and listed and _is_path(node):
        yield node, None


def _is_path(text: str) -> bool:
    name = text.rpartition("/")[2]
    if is_sidecar(name) or name.startswith("."):
        return False
    return name.lower().endswith(DATA) or bool(_STORE_URL.fullmatch(text))


def _damaged(name: str) -> UnreadableError:
    return UnreadableError(
        f"its list of parts, {name}, is cut off or damaged; wait, or export again",
        code="unfinished",
    )
