"""The checks on input tables. Each returns findings and changes nothing."""
