"""Choose how to publish, by the kind of location."""

from consignflow.schemas.settings import Output
from consignflow.tasks import locations
from consignflow.tasks.publish.destination import Destination
from consignflow.tasks.publish.local import LocalFolder
from consignflow.tasks.publish.s3 import S3Prefix


def destination_at(location: str, settings: Output) -> Destination:
    """Choose the way of publishing that fits a location.

    Args:
        location: A local folder or an s3:// prefix.
        settings: The `[output]` settings.

    Returns:
        The destination, not yet locked.
    """
    return (S3Prefix if locations.is_s3(location) else LocalFolder)(location, settings)
