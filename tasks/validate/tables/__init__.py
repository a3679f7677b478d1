"""Checks on each input table by itself: its cells, its rows and its ids."""
