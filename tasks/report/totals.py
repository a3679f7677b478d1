"""The report's sections on the plan as a whole."""

from itertools import accumulate
from pathlib import Path

import polars as pl

from consignflow.schemas.outputs import CONSIGNEE_COSTS, CONSIGNOR_COSTS, CONTRACTS, REVENUES, TERMS
from consignflow.tasks.report.causes import largest_causes
from consignflow.tasks.report.figures import (
    CHAIN,
    CONSIGNEE,
    CONSIGNOR,
    GAIN,
    LOSS,
    MONEY,
    Figure,
    bars,
    money,
    ranked,
)
from consignflow.tasks.report.overview import (
    Overview,
    Row,
    material_changes,
    scan,
    scan_as_declared,
)
from consignflow.tasks.report.wording import as_label, in_words

LISTED = 10
PARTIES = {
    "profit": ("Both together", CHAIN),
    "consignor_profit": ("Consignor", CONSIGNOR),
    "consignee_profit": ("Consignees", CONSIGNEE),
}


def cases_chart(overview: Overview) -> Figure:
    """Chart each contract's gain over the baseline, which is too small to see in total profits."""
    plain, delayed = overview.baseline, overview.cases[1:]
    if overview.proof["agreed"]:
        delayed = overview.cases
    data = [
        bars(name, colour, [case[profit] - plain[profit] for case in delayed], signed=True)
        for profit, (name, colour) in PARTIES.items()
    ]
    labels = [CONTRACTS[case["case"]].capitalize() for case in delayed]
    return ranked(data, labels, f"Profit against {plain['name']} ({MONEY})", row=72)


def money_flow(folder: Path) -> Row:
    """Sum the recommended plan's revenues and costs, and draw them as a waterfall `chart`."""
    recommended = scan(folder, "consignee_summary").filter("recommended")
    sums = (
        recommended.select(pl.sum("profit", *(t.name for t in TERMS))).collect().row(0, named=True)
    )
    groups = (
        ("Income", GAIN, REVENUES, 1),
        ("Paid by the consignor", CONSIGNOR, CONSIGNOR_COSTS, -1),
        ("Paid by consignees", CONSIGNEE, CONSIGNEE_COSTS, -1),
    )
    labels: list[str] = []
    data, level = [], 0.0
    for name, colour, terms, sign in groups:
        amounts, bases, first = [], [], len(labels)
        paid = (term for term in terms if sums[term.name] or not term.added_later)
        for term in sorted(paid, key=lambda term: -sums[term.name]):
            labels.append(term.description.partition(",")[0])
            amounts.append(sums[term.name])
            bases.append(min(level, level + sign * amounts[-1]))
            level += sign * amounts[-1]
        rows = list(range(first, len(labels)))
        data.append(bars(name, colour, amounts, base=bases, y=rows, hovertemplate="%{text}"))
    data.append(bars("Profit", CHAIN, [sums["profit"]], y=[len(labels)]))
    chart = ranked(data, [*labels, "Profit"], MONEY.capitalize(), barmode="overlay")
    return sums | {"chart": chart}


def why_profit_changed(folder: Path) -> Row | None:
    """Draw the causes of the change in profit as a waterfall `chart`; None if nothing moved it.

    The waterfall starts from zero, since the changes would vanish beside the whole profit. `rows`
    are the consignees that moved most, each with its own largest causes.
    """
    changes = scan_as_declared(folder, "profit_changes")
    causes = largest_causes(changes, LISTED)
    if not causes:
        return None
    names, amounts = zip(*causes, strict=True)
    *starts, total = accumulate(amounts, initial=0.0)
    colours = [*(GAIN if amount > 0 else LOSS for amount in amounts), CHAIN]
    steps = bars("", CHAIN, [*amounts, total], signed=True, base=[*starts, 0.0])
    steps |= {"marker": {"color": colours}, "hovertemplate": "%{text}<extra></extra>"}
    labels = [*map(as_label, names), "All together"]
    sums = changes.group_by("consignee_id").agg(pl.first("consignee_name"), pl.sum("amount"))
    moved, order = sums.collect(), [-pl.col("amount").abs(), "consignee_id"]
    rows = moved.bottom_k(LISTED, by=order).sort(order)
    own = changes.filter(pl.col("consignee_id").is_in(rows["consignee_id"].to_list())).collect()

    def causes_at(consignee_id: str) -> str:
        largest = largest_causes(own.lazy().filter(consignee_id=consignee_id))
        return ", ".join(f"{in_words(name)} {money(part, signed=True)}" for name, part in largest)

    return {
        "chart": ranked([steps], labels, f"Change since the previous run ({MONEY})", row=30),
        "leader": in_words(names[0]),
        "consignees": moved.height,
        "rows": [row | {"causes": causes_at(row["consignee_id"])} for row in rows.to_dicts()],
    }


def largest_changes(folder: Path) -> list[Row]:
    """List the material changes that moved profit most since the previous nightly run."""
    changes = material_changes(folder)
    size = pl.col("profit_change").abs()
    top = changes.top_k(LISTED, by=[size, "consignee_id", "item_id"])
    return top.sort(size, descending=True).collect().to_dicts()


def data_findings(folder: Path) -> list[Row]:
    """List the first data issue of each kind, with the `count` of that kind."""
    kind = ("severity", "code", "table", "column")
    return (
        scan(folder, "data_issues")
        .group_by(kind, maintain_order=True)
        .agg(pl.first("message", "key", "row"), count=pl.len())
        .head(3 * LISTED)
        .collect()
        .to_dicts()
    )


def storage(folder: Path) -> Row | None:
    """List the shared warehouses by the shadow price of their space; None if there are none."""
    shared = (
        scan(folder, "consignee_summary")
        .filter("recommended", pl.col("storage_capacity") > 0)
        .select(
            "consignee_id",
            "consignee_name",
            "storage_capacity",
            "space_used",
            "space_price",
            "limited_by",
            share=pl.col("space_used") / pl.col("storage_capacity"),
            gap=pl.col("profit_bound") - pl.col("profit"),
        )
        .collect()
    )
    if shared.is_empty():
        return None
    is_tight = (pl.col("space_price") > 0) | pl.col("limited_by").eq_missing("storage_capacity")
    tightest = shared.sort("space_price", "share", descending=True, maintain_order=True)
    return {
        "consignees": shared.height,
        "tight": shared.filter(is_tight).height,
        "rows": tightest.head(2 * LISTED).to_dicts(),
    }
