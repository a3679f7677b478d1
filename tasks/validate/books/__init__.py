"""Checks and gathers what the consignment books are kept from.

entries.py     all of it, numbered by line
movements.py   the kinds and signs of goods_movements
terms.py       each line's stated price and payment terms
doubts.py      the statements that rows with findings belong to
"""
