"""The report's account of each party: who loses money, through which cost, and the rebates."""

from pathlib import Path

import polars as pl

from consignflow.schemas.columns import Column
from consignflow.schemas.findings import counted
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.outputs import (
    CONSIGNEE_COSTS,
    CONSIGNOR_COSTS,
    CONTRACTS,
    REVENUES,
    TERMS,
    TRANSFERS,
)
from consignflow.tasks.report.figures import money
from consignflow.tasks.report.overview import (
    LISTED_CONSIGNEES,
    NEW_CONTRACTS,
    Overview,
    Row,
    count,
    scan,
)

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
    """Make the section on what the plan and new contracts gain.

    It has the gains over the `current` policies and over the `baseline`, with what each compares;
    `sentences` on new contracts, the `cause` of a party's loss, their `rows`, and their
    `new_capital` in sum.
    """
    rows = scan(folder, "terms")
    before = pl.col("consignor_capital").filter(pl.col("case") == pl.col("baseline_case")).first()
    new = rows.with_columns(capital_before=before.over("consignee_id")).filter(NEW_CONTRACTS)
    found = new.collect()
    worth = found.filter("worth_renegotiating")
    largest = worth.sort("gain", descending=True, maintain_order=True).head(LISTED_CONSIGNEES)
    return {
        "current": _over_current_policies(folder, overview),
        "baseline": _over_baseline(overview),
        "sentences": _new_contracts(overview),
        "cause": _why_worse_off(folder, found) if worth.height else None,
        "rows": largest.to_dicts(),
        "new_capital": found.select(pl.sum("capital_before", "consignor_capital")).to_dicts()[0],
    }


def gains_over_current(folder: Path, *, is_by_case: bool) -> list[Row]:
    """Sum what the plan gains over current_policies, with a row for each of their cases.

    If `is_by_case`, each is set against the best policy of its own case, not the recommended one.
    """
    figures = ("profit", "consignor_profit", "consignor_capital")
    current = scan(folder, "evaluations").select(*LINE_KEY, "case", *figures)
    policies, key = scan(folder, "policies"), [*LINE_KEY, "case"] if is_by_case else list(LINE_KEY)
    planned = (policies if is_by_case else policies.filter("recommended")).select(*key, *figures)
    return (
        current.join(planned, key, suffix="_new")
        .group_by("case")
        .agg(
            lines=pl.len(),
            gain=(pl.col("profit_new") - pl.col("profit")).sum(),
            consignor_gain=(pl.col("consignor_profit_new") - pl.col("consignor_profit")).sum(),
            capital_before=pl.sum("consignor_capital"),
            capital=pl.sum("consignor_capital_new"),
        )
        .sort("case")
        .collect(engine="streaming")
        .to_dicts()
    )


def _over_current_policies(folder: Path, overview: Overview) -> list[Row]:
    """Compare the recommended plan with current_policies, on the lines that have one in a case."""
    if not overview.gains:
        return []
    # Under the paper's model a current policy is compared with the best of its own case, if stored.
    is_by_case = (
        not overview.shares_runs and count(scan(folder, "policies")) > overview.run["lines"]
    )
    return [
        row
        | {
            "plan": "The best policies" if is_by_case else "This plan",
            "against": f"the current policies of {counted(row['lines'], 'line')}, "
            f"{'both ' * is_by_case}with {CONTRACTS[row['case']]}",
        }
        for row in gains_over_current(folder, is_by_case=is_by_case)
    ]


def _over_baseline(overview: Overview) -> list[Row]:
    """Compare the recommended contracts with the baseline, and the best ones if they differ."""
    sums = overview.contracts
    plans = {"recommended": "This plan"}
    if sums["held_back"]:
        others = counted(sums["held_back"], "agreed or kept contract")
        plans["best"] = f"This plan with {others} changed to the best"
    return [
        {
            "plan": plan,
            "against": f"the best policies with {overview.baseline['name']}",
            "capital_before": sums["baseline_capital"],
            **{name: sums[f"{choice}_{name}"] for name in ("gain", "consignor_gain", "capital")},
        }
        for choice, plan in plans.items()
    ]


def _new_contracts(overview: Overview) -> list[str]:
    """Say what the best contracts gain where they are new, and at which rebates nobody loses."""
    sums, sentences = overview.terms, []
    if sums["worth"]:
        loses, rest = sums["consignor_loses"], overview.contracts["best_gain"] - sums["gain"]
        sentences.append(
            f"The best contract is a new one for {counted(sums['consignees'], 'consignee')}, and "
            f"gains {money(sums['gain'])} a year there."
            + (f" The others' profit moves by {money(rest, signed=True)}." * (abs(rest) >= 0.5))
            + (f" Without a rebate the consignor loses with {loses:,} of them." * (loses > 0))
            + f" Neither side loses at rebates to the consignor of {money(-sums['consignor_gain'])}"
            f" to {money(sums['consignee_gain'])} a year in all."
        )
    if sums["slight"]:
        sentences.append(
            f"With {counted(sums['slight'], 'consignee')} a new contract gains next to nothing, "
            "and is not worth renegotiating."
        )
    elif not sums["worth"]:
        sentences.append("No other contract gains anything, so none is worth renegotiating.")
    return sentences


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
