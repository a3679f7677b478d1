"""The words with which reports label their total rows, as regular expressions."""

_TOTAL_WORDS = (
    r"(grand |sub[ -]?|sous[ -])?tota(l|ls|al|le|ux)( g[eé]n[eé]ra?le?)?|sum|summe|zwischensumme"
    r"|gesamt(summe|ergebnis)?|(teil)?ergebnis|somme|suma|summa|razem|celkem|итого|合計|合计|总计"
)
_ALL = r"[(<\[*]*(all|alle|tous|toutes|todos|todas|overall)([ _-]\p{L}+){0,2}[)>\]*]*"
TOTAL_LABEL = (
    rf"(?i)^({_ALL}|({_TOTAL_WORDS}):? {_ALL})$"
    rf"|^({_TOTAL_WORDS})\b( for\b)?[\s:-]*|[\s-]*\b({_TOTAL_WORDS}):?$"
)
"""Matches the words that mark a total, so that what is left is the id of what it sums."""
_EVERYTHING = (
    r"stores|shops|locations|branches|sites|customers|consignees|items|products|articles|skus"
    r"|filialen|kunden|artikel|(les )?(magasins|clients|produits)|(las )?tiendas"
)
BARE_TOTAL_LABEL = (
    rf"(?i)^\W*({_TOTAL_WORDS}|(all|alle|tous|todas|total)([ _-]({_EVERYTHING}))?)\W*$"
)
"""Matches the labels that say nothing but "total", unlike All Saints and Total Wine."""
