"""The order of the steps and their fan-out."""
