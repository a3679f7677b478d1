"""Unify ids that differ only invisibly: in Unicode form, zero-width characters or white space."""

import polars as pl


def one_spelling(ids: pl.Series) -> dict[str, str]:
    """Map ids that look the same on a screen to one normalised (NFC) spelling.

    `ids` are distinct. The result has only those that must change: an id with a single spelling
    stays as it is, so that results match their source.
    """
    if not ids.str.contains(r"[^ -~]|  ").any():
        return {}
    plain = (
        pl.col("given")
        .str.replace_all(r"[\p{Cf}\u034f\ufe00-\ufe0f]", "")
        .str.normalize("NFC")
        .str.replace_all(r"\s+", " ")
        .str.strip_chars()
    )
    spellings = ids.to_frame("given").with_columns(plain=plain)
    differing = spellings.filter(
        pl.col("plain").is_duplicated(), pl.col("given") != pl.col("plain")
    )
    return dict(differing.iter_rows())
