"""Plan consignment stock."""
