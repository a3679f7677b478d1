"""Read the settings and the input tables, wherever and however they are stored."""

from consignflow.tasks.ingest.frames import ingest_frames
from consignflow.tasks.ingest.reading import (
    ingest,
    load_settings,
    read_settings_file,
    settings_path,
)

__all__ = ["ingest", "ingest_frames", "load_settings", "read_settings_file", "settings_path"]
