"""Find the known id that an unknown one was probably meant to be."""

import polars as pl

_SHORTEST_WORD = 4
"""Among ids with fewer letters, one that differs by a letter is just another id."""
_LONGEST_ID = 60


def twins(ids: pl.Series, known: pl.Series) -> pl.Series:
    """Give for each id the known one that differs only in zeros, case, accents or punctuation."""
    known = known.drop_nulls().unique().sort()
    loose = _loose(known)
    distinct = loose.is_first_distinct() & (loose != "")
    return _loose(ids).replace_strict(
        loose.filter(distinct), known.filter(distinct), default=None, return_dtype=pl.String
    )


def slips(ids: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Pair each id with the known ones that are one slip of the keyboard away.

    The columns are `id`, `twin`, and `same_number`: whether the slip is in a word, not a number.
    """
    pairs = _shortened(ids, "id").join(_shortened(known, "twin"), on="short")
    numbers = [pl.col(side).str.extract_all(r"[1-9]\d*") for side in ("id", "twin")]
    is_word = pl.col("twin").str.contains(rf"\p{{L}}{{{_SHORTEST_WORD}}}")
    # Store A is no slip for Store B.
    lone_letters = [pl.col(side).str.extract_all(r"\b\p{L}\b") for side in ("id", "twin")]
    return (
        pairs.select("id", "twin")
        .unique()
        .with_columns(
            same_number=(numbers[0] == numbers[1]) & is_word & (lone_letters[0] == lone_letters[1])
        )
        .sort("id", "same_number", "twin", descending=[False, True, False])
    )


def _loose(ids: pl.Series) -> pl.Series:
    return (
        ids.str.strip_suffix(".0")
        .str.normalize("NFKD")
        .str.to_lowercase()
        .str.replace_all(r"\p{M}", "")
        # Each number keeps a mark at its end, so that 1-11 is not 11-1.
        .str.replace_all(r"0*(\d+)", "${1}_")
        .str.replace_all(r"[\s\p{Cf}\p{Pd}.,;:'’\"/]|(?:^|(\D))_", "${1}")
    )


def _shortened(ids: pl.Series, name: str) -> pl.DataFrame:
    """List each id whole and with each one character left out. Near ids then share an entry."""
    whole = ids.drop_nulls().unique().to_frame(name)
    lower = pl.col(name).str.to_lowercase()
    longest = min(whole.select(lower.str.len_chars().max()).item() or 0, _LONGEST_ID)
    return pl.concat(
        whole.with_columns(short=lower.str.head(at) + lower.str.slice(at + 1))
        for at in range(longest + 1)
    ).unique()
