"""Checks on the lines, once each has its parameters from all the tables and the history."""
