"""Readers for the forms that input tables come in."""
