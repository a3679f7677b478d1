"""Approximate matching of ids: find the known id that an unknown one was probably meant to be.

A "twin" is the known id that is matched. `twins` finds differences of formatting, and `slips` finds
typing errors.
"""

import polars as pl

_SHORTEST_WORD = 4
"""Among ids with fewer letters, one that differs by a letter is just another id."""
_LONGEST_ID = 60


def twins(ids: pl.Series, known: pl.Series) -> pl.Series:
    """Match ids that differ only in leading zeros, case, accents, spaces or punctuation.

    Returns for each of `ids` its match in `known`, or null.
    """
    known = known.drop_nulls().unique().sort()
    normalised = _normalised(known)
    distinct = normalised.is_first_distinct() & (normalised != "")
    return _normalised(ids).replace_strict(
        normalised.filter(distinct), known.filter(distinct), default=None, return_dtype=pl.String
    )


def twins_within(ids: pl.Series) -> pl.DataFrame:
    """List the ids that differ from another of them only in leading zeros or letter case.

    The columns are `id` and `plain`, which is the same for twins.
    """
    plain = pl.col("id").str.to_lowercase().str.replace_all(r"(^|[^\d.,])0+(\d)", "${1}${2}")
    distinct = ids.drop_nulls().unique().to_frame("id").with_columns(plain=plain)
    return distinct.filter(pl.col("plain").is_duplicated()).sort("plain", "id")


def slips(ids: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Pair each id with the known ids that are about one typing error away.

    Two ids pair if deleting at most one character from each makes them equal (symmetric deletion,
    as in SymSpell). That covers an insertion, a deletion, a substitution and a transposition.

    The columns are `id`, `twin` (the known id) and `same_number`, which is true where the error is
    in a word and the ids' numbers agree: "Stroe 12" for "Store 12", but not "Store 13".
    """
    pairs = _single_deletions(ids, "id").join(_single_deletions(known, "twin"), on="short")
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


def _normalised(ids: pl.Series) -> pl.Series:
    return (
        ids.str.strip_suffix(".0")
        .str.normalize("NFKD")
        .str.to_lowercase()
        .str.replace_all(r"\p{M}", "")
        # Each number keeps a mark at its end, so that 1-11 is not 11-1.
        .str.replace_all(r"0*(\d+)", "${1}_")
        .str.replace_all(r"[\s\p{Cf}\p{Pd}.,;:'’\"/]|(?:^|(\D))_", "${1}")
    )


def _single_deletions(ids: pl.Series, name: str) -> pl.DataFrame:
    """List each id whole and with each one character left out. Near ids then share an entry."""
    whole = ids.drop_nulls().unique().to_frame(name)
    lower = pl.col(name).str.to_lowercase()
    longest = min(whole.select(lower.str.len_chars().max()).item() or 0, _LONGEST_ID)
    return pl.concat(
        whole.with_columns(short=lower.str.head(at) + lower.str.slice(at + 1))
        for at in range(longest + 1)
    ).unique()
