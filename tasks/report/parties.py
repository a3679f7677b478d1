"""The report's account of each party: who loses money, through which cost, and the rebates."""

from pathlib import Path

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.outputs import CONSIGNEE_COSTS, CONSIGNOR_COSTS, REVENUES, TERMS, TRANSFERS
from consignflow.tasks.report.figures import money
from consignflow.tasks.report.overview import LISTED_CONSIGNEES, NEW_CONTRACTS, Overview, Row, scan
from consignflow.tasks.report.summary import terms_sentences

_SUMS = pl.sum(*(term.name for term in TERMS))
_GOODS = CONSIGNOR_COSTS[:2]
# Who, their income, what they pay for the goods, and their other costs.
_PARTIES = {
    "consignor": ("The consignor loses", TRANSFERS, _GOODS, CONSIGNOR_COSTS[len(_GOODS) :]),
    "consignee": ("The consignees lose", REVENUES, TRANSFERS[:1], (*CONSIGNEE_COSTS, TRANSFERS[1])),
}
_PRICES = {
    "consignor": "the wholesale price does not cover material and production",
    "consignee": "the retail price does not cover the wholesale price",
}


def terms(folder: Path, overview: Overview) -> Row:
    """Make the section on new contracts: its `sentences`, the `cause` of a loss, and `rows`."""
    new = scan(folder, "terms").filter(NEW_CONTRACTS).collect()
    worth = new.filter("worth_renegotiating")
    largest = worth.sort("gain", descending=True, maintain_order=True).head(LISTED_CONSIGNEES)
    return {
        "sentences": terms_sentences(overview),
        "cause": _why_worse_off(folder, new) if worth.height else None,
        "rows": largest.to_dicts(),
    }


def losses(folder: Path) -> list[str]:
    """Say why a party loses money in the recommended plan, if one does."""
    recommended = scan(folder, "consignee_summary").filter("recommended")
    sums = recommended.select(_SUMS).collect().row(0, named=True)
    sentences = []
    for party, (who, income, goods, others) in _PARTIES.items():
        margin = sum(sums[term.name] for term in income) - sum(sums[term.name] for term in goods)
        loss = sum(sums[term.name] for term in others) - margin
        if loss <= 0:
            continue
        largest = max(others, key=lambda term: sums[term.name])
        cause = (
            f"{_PRICES[party]}, by {money(-margin)}"
            if -margin >= sums[largest.name]
            else f"the goods leave a margin of {money(margin)}, and the largest other cost, "
            f"{_in_words(largest)}, is {money(sums[largest.name])}"
        )
        sentences.append(f"{who} {money(loss)} a year: {cause}.")
    return sentences


def _why_worse_off(folder: Path, new: pl.DataFrame) -> str | None:
    """Name the cost that rises most for a party that the new contracts leave worse off."""
    for party, (who, _, _, costs) in _PARTIES.items():
        if new[f"{party}_gain"].sum() >= 0:
            continue
        before, after = (
            scan(folder, "consignee_summary")
            .join(new.lazy().select("consignee_id", case=case), on=["consignee_id", "case"])
            .select(_SUMS)
            .collect()
            .row(0, named=True)
            for case in ("baseline_case", "case")
        )
        rise, name = max((after[cost.name] - before[cost.name], cost.name) for cost in costs)
        if rise > 0:
            words = _in_words(next(cost for cost in costs if cost.name == name))
            return f"{who} by the change. The cost that rises most is {words}, by {money(rise)}."
    return None


def _in_words(term: Column) -> str:
    return term.description.partition(",")[0].lower()
