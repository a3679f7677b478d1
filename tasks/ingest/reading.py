"""Read the settings file, and read all input tables from files and databases."""

import re
import tomllib
from collections.abc import Mapping
from functools import partial
from typing import Any

from consignflow.schemas.errors import SettingsError, UsageError
from consignflow.schemas.findings import Inputs
from consignflow.schemas.inputs import HISTORY, INPUT_TABLES
from consignflow.schemas.secrets import SecretName
from consignflow.schemas.settings import Settings, parse_settings
from consignflow.schemas.sources import Source
from consignflow.tasks.ingest.assembly import Assembly
from consignflow.tasks.ingest.files.discovery import base_folder, discover
from consignflow.tasks.ingest.files.reader import PlaceReader
from consignflow.tasks.ingest.files.unused_files import UnusedFiles
from consignflow.tasks.ingest.sales import assembly_for, in_reading_order
from consignflow.tasks.ingest.sql.connections import Databases
from consignflow.tasks.storage import locations

SETTINGS_FILE = "consignflow.toml"
_MAX_SETTINGS_BYTES = 2**20


def settings_path(location: str, config: str | None) -> str:
    """Return the path of the settings file, whether or not it exists.

    Args:
        location: The input folder or workbook, as a local path or an s3:// URL.
        config: The settings file that the user named, if any.

    Returns:
        `config` if given, else consignflow.toml in the input folder or beside the workbook.
    """
    return config or locations.join(base_folder(location), SETTINGS_FILE)


def load_settings(location: str, config: str | None, overrides: Mapping[str, Any]) -> Settings:
    """Read and validate the settings.

    Args:
        location: The input folder or workbook, as a local path or an s3:// URL.
        config: The settings file. If None, the input folder's consignflow.toml is read, and
            without that the defaults apply.
        overrides: Settings that take precedence over the file's, such as command-line options.

    Returns:
        The validated settings.

    Raises:
        SettingsError: `config` is missing, the file is not TOML, or a setting is invalid.
        TransientError: Reading failed in a way that a retry may cure.
        RunError: Reading failed for a lasting reason, such as a denied permission.
    """
    path = settings_path(location, config)
    with locations.explained(f"read {path}"):
        if reason := locations.why_unreadable(path):
            raise SettingsError(f"{path}: {reason}")
        if config is None and locations.find(path) is None:
            return parse_settings({}, "options", overrides)
    return parse_settings(read_settings_file(path), path, overrides)


def read_settings_file(path: str, only: str | None = None) -> dict[str, Any]:
    """Parse a TOML settings file, without validating the settings in it.

    Args:
        path: A local path or an s3:// URL.
        only: The name of a section. If the file has it, nothing else is parsed, so that it can
            be read even when the rest of the file is broken.

    Returns:
        The TOML content as nested dicts.

    Raises:
        SettingsError: The file is missing, larger than 1 MiB, or not TOML.
        TransientError: Reading failed in a way that a retry may cure.
        RunError: Reading failed for a lasting reason, such as a denied permission.
    """
    with locations.explained(f"read {path}"):
        entry = locations.find(path)
        if entry is None or entry.is_folder:
            raise SettingsError(f"{path}: there is no such settings file; correct the path")
        if entry.size > _MAX_SETTINGS_BYTES:
            raise SettingsError(f"{path}: it is above 1 MiB, too large for a settings file")
        data = locations.read_bytes(path)
    try:
        encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        text = data.decode(encoding, "replace" if only else "strict")
        if only and (section := re.search(rf"(?ms)^[ \t]*\[{only}\].*?(?=^[ \t]*\[|\Z)", text)):
            text = section[0]
        return tomllib.loads(text)
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise SettingsError(f"{path}: this is not TOML in UTF-8: {error}") from None


def ingest(location: str, sources: dict[str, Source]) -> Inputs:
    """Read every input table from its files or its SQL query.

    Args:
        location: The input folder or workbook, as a local path or an s3:// URL. A file, folder
            or sheet in it that is named after an input table is read as that table.
        sources: The [sources.*] settings by table name: another path or a query, and how to
            read headers, numbers and dates.

    Returns:
        The typed tables, the sales history if there is one, and the findings. A table that
        cannot be read is absent, and an error among the findings says why.

    Raises:
        UsageError: `location` is missing and no source has a path or a query, or it is a file
            other than a workbook.
        TransientError: A store or a database failed in a way that a retry may cure.
        RunError: A store failed for a lasting reason, such as a denied permission.
    """
    with locations.explained(f"read {location}"), Databases() as databases:
        entry = locations.find(location)
        if not entry and not any(source.path or source.query for source in sources.values()):
            raise UsageError(
                f"There is no input at {location}. Name a folder with --input, "
                "or make one with: consignflow example DIR"
            )
        if entry and not entry.is_folder and base_folder(location) == location:
            raise UsageError(
                f"{location} is a file. Give --input its folder, or an .xlsx workbook."
            )
        inputs, unused = Inputs(), UnusedFiles()
        places = discover(location, sources, unused, inputs.findings)
        for name in in_reading_order(INPUT_TABLES):
            source = sources.get(name, Source())
            if source.secret and source.query:
                add = partial(_add_query, databases, source.secret, source.query)
                assembly_for(inputs, name, source, f"the query on {source.secret}").read(add)
            elif name in places:
                reader = PlaceReader(places[name], unused)
                assembly_for(inputs, name, source, str(places[name])).read(reader.read)
        inputs.findings += unused.findings()
        if place := places.get(HISTORY if inputs.sales else "lines"):
            inputs.exported_at = locations.last_written(place.matches or [place.entry])
    return inputs


def _add_query(databases: Databases, secret: SecretName, query: str, table: Assembly) -> None:
    table.add(databases.read(secret, query, table.is_known))
