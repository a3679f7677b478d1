"""Declarations of every column and setting."""
