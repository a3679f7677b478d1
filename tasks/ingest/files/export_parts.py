"""List the data files of a multi-file export, and refuse an export that is unfinished.

Spark and similar systems write a table as many files, and reading them too early loses rows
silently. The signs of that are staging folders, temporary names, gaps in numbered shards, files
missing from a manifest (the list of files that a warehouse writes along with an export), and
Databricks' _started marker without its _committed marker.
"""

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from consignflow.schemas.findings import first_few
from consignflow.tasks.ingest.files.file_names import (
    COMPRESSED,
    DATA,
    PARQUET,
    is_hidden,
    is_manifest,
    is_sidecar,
    without_suffixes,
)
from consignflow.tasks.ingest.raw import UnreadableError

_STAGING = re.compile(r"_temporary|\.(spark|hive)-staging.*|__magic.*")
_BEING_WRITTEN = re.compile(
    r"(?i)\.(_copying_|crdownload|download|filepart|part|partial|pending|tmp|in-?progress.*)$"
)
_MARKER = re.compile(r"_(started|committed)_(\w+)")
_SHARD = re.compile(r"(.*?)(?<!\d)\d{1,6}-of-(\d{1,6})(\D.*)?")
_BETWEEN_CELLS = re.compile(r"(?m)[\r\n,;\t]|^[0-9a-f]{32,} [ *]")  # or a leading checksum
_STORE_URL = re.compile(r"(?i)(s3[an]?|gs|abfss?|wasbs?|hdfs|dbfs|file)(-[\w-]+)?:/.*[^/]")


@dataclass
class Export:
    """The files below a folder or in an archive."""

    sizes: dict[str, int]
    """Each file's size in bytes, by its relative path. Folders may be listed, with size 0."""
    read: Callable[[str], bytes]
    """Returns the content of the file at such a path."""
    wanted: Callable[[str], bool] = lambda _: True
    """Whether a path, there or not, would be part of the table."""

    def parts(self) -> tuple[list[str], list[str]]:
        """Return the data files, and those that a commit removed. Raise if unfinished."""
        self._check_nothing_is_being_written()
        parts = [path for path in sorted(self.sizes) if self._is_data(path)]
        removed = set(self._removed_by_commits(parts))
        self._check_shards()
        for path in self.sizes:
            if missing := sorted(filter(self.wanted, self.missing_from(path))):
                raise _unfinished(f"{path} lists {first_few(missing)}, missing or of another size")
        return [path for path in parts if path not in removed], sorted(removed)

    def missing_from(self, manifest: str) -> list[str]:
        """List the files in a manifest that are missing or too short; none if it is no manifest."""
        folder, name = posixpath.split(manifest)
        if not (self.sizes[manifest] and is_manifest(name)) or name.startswith("."):
            return []
        missing = []
        for path, size in listed_files(manifest, self.read(manifest)).items():
            # A manifest has the paths of the place where it was written, so only their ends match.
            steps = path.replace("\\", "/").split("/")[-20:]
            tails = ["/".join(steps[at:]) for at in range(len(steps))]
            here = [
                posixpath.join(base, form)
                for tail in tails
                for form in (tail, unquote(tail))
                for base in (folder, "")
            ]
            if found := next((name for name in here if name in self.sizes), None):
                if size is not None and self.sizes[found] < size:
                    missing.append(found)
            elif not any(without_suffixes(COMPRESSED, name) in self.sizes for name in here):
                missing.append("/".join([step for step in steps[:-1] if "=" in step] + steps[-1:]))
        return missing

    def _is_data(self, path: str) -> bool:
        # Spark writes an empty text file for an empty partition, but never empty Parquet.
        filled = self.sizes[path] > 0 or path.lower().endswith(PARQUET)
        passed_over = is_hidden(path) or is_sidecar(posixpath.basename(path))
        return filled and not passed_over and self.wanted(path)

    def _check_nothing_is_being_written(self) -> None:
        for path in self.sizes:
            if staging := next(filter(_STAGING.fullmatch, path.split("/")), None):
                raise _unfinished(f"it has a {staging} folder")
            final = _BEING_WRITTEN.sub("", path)
            shown = not is_hidden(path) or "inprogress" in path  # Flink hides its open parts
            if final != path and shown and self.wanted(final.lstrip(".")):
                raise _unfinished(f"{path} is still being written")

    def _check_shards(self) -> None:
        """Parts named like lines-00001-of-00003 say how many there are."""
        series = defaultdict(list)
        for path in self.sizes:
            shard = _SHARD.fullmatch(path)
            if shard and self.wanted(path) and not (is_hidden(path) or is_sidecar(path)):
                series[shard[1], int(shard[2])].append(path)
        for (_, total), paths in series.items():
            if len(paths) < total:
                raise _unfinished(f"of {total} parts it has only {first_few(sorted(paths))}")

    def _removed_by_commits(self, parts: list[str]) -> Iterator[str]:
        """Check Databricks' markers, which each folder has for its own files."""
        folders: dict[str, set[str]] = defaultdict(set)
        data: dict[str, set[str]] = defaultdict(set)
        for paths, grouped in ((self.sizes, folders), (parts, data)):
            for folder, name in map(posixpath.split, paths):
                grouped[folder].add(name)
        for folder, names in folders.items():
            removed = self._check_commits(folder, names, data[folder])
            yield from (posixpath.join(folder, name) for name in removed & data[folder])

    def _check_commits(self, folder: str, names: set[str], data: set[str]) -> set[str]:
        """Check one folder's files against its commit markers; return the names they removed."""
        markers = [marker for name in sorted(names) if (marker := _MARKER.fullmatch(name))]
        commits = {m[2]: posixpath.join(folder, m[0]) for m in markers if m[1] == "committed"}
        for marker in markers:
            # _SUCCESS may be left from an earlier write, so it counts only where there was none.
            alone = len(markers) == 1 and all(f"tid-{marker[2]}-" in name for name in data)
            if marker[2] not in commits and not (alone and "_SUCCESS" in names):
                started = posixpath.join(folder, marker[0])
                raise _unfinished(f"it has {started} but no _committed_{marker[2]}")
        lists = [c for path in commits.values() if (c := committed_files(path, self.read(path)))]
        added = {name for commit in lists for name in commit[0]}
        removed = {name for commit in lists for name in commit[1]}
        missing = [posixpath.join(folder, name) for name in added - removed - names]
        if missing := list(filter(self.wanted, missing)):
            raise _unfinished(f"a commit lists {first_few(sorted(missing))}, missing here")
        unlisted = data - added - removed if lists else set()
        if any(key.startswith("vacuum") for key in commits):  # which deletes old commits
            unlisted = {name for name in unlisted if any(f"tid-{k}-" in name for k in commits)}
        if unlisted:
            paths = [posixpath.join(folder, name) for name in unlisted]
            raise _unfinished(f"no commit lists {first_few(sorted(paths))}")
        return removed


def _unfinished(reason: str) -> UnreadableError:
    return UnreadableError(
        f"the export is unfinished: {reason}; wait, or export again into an empty folder",
        code="unfinished",
    )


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
