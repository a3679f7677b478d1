"""Choose how to publish, by the kind of location."""

from consignflow.schemas.errors import UsageError
from consignflow.schemas.settings import Output
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.local import LocalFolder
from consignflow.tasks.publish.s3 import S3Prefix
from consignflow.tasks.storage import locations


def destination_at(location: str, settings: Output) -> Destination:
    """Choose the way of publishing that fits a location.

    Args:
        location: A local folder or an s3:// prefix.
        settings: The `[output]` settings.

    Returns:
        The destination, not yet locked.
    """
    return (S3Prefix if locations.is_s3(location) else LocalFolder)(location, settings)


def run_folder(output: str) -> str:
    """The location of the latest run at an output, or `output` itself if it is one run."""
    if locations.find(locations.join(output, "run.parquet")):
        return locations.canonical(output)  # latest/ may move on while we read
    destination = destination_at(output, Output())
    run_id = destination.latest_run()
    if run_id is None:
        raise UsageError(
            f"There is no published run in {output}. Give the --output of `consignflow run` "
            "or, for a backfill, its folder under runs/."
        )
    return destination.location_of(run_id)
