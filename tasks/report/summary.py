"""The text summary that ends a nightly run."""

from datetime import timedelta

from consignflow.model.profit import PROFITS
from consignflow.schemas.findings import counted, printable
from consignflow.schemas.outputs import CONTRACTS
from consignflow.tasks.report.overview import CHANGES, LISTED_CONSIGNEES, Overview, Row


def case_name(case: int) -> str:
    return f"{CONTRACTS[case]} (case {case})"


def as_text(overview: Overview, location: str) -> str:
    """Write the summary of a nightly run, for the terminal and for alerts.

    Args:
        overview: The run's headline figures, from `summarise`.
        location: The folder or s3:// prefix where its results are published.

    Returns:
        Lines of text. Alerts quote the first, which says how much was planned, and the last, which
            says where the results are.
    """
    run, total = overview.run, overview.total
    lines = [
        f"Planned {counted(run['lines'], 'line')} for {counted(run['consignees'], 'consignee')}.",
        *_planning_date(overview),
        *([f"History: {run['history']}."] if run["history"] else []),
        "",
        f"{'Profit a year':<28}{'total':>18}{'consignor':>18}{'consignees':>18}{'best for':>10}",
        *(
            _profits(case_name(row["case"]), row) + f"{row['consignees']:>10,}"
            for row in overview.cases
        ),
        _profits("recommended", total),
        *_own_baseline(overview),
        f"Likely {total['profit_low']:,.2f} to {total['profit_high']:,.2f}; "
        f"at the extremes {total['profit_min']:,.2f} to {total['profit_max']:,.2f}."
        if overview.has_range
        else "No spreads were given, so profit has no range.",
        "",
    ]
    if run["consignees"] <= LISTED_CONSIGNEES:
        lines += [
            f"{printable(row['consignee_id'], 40)}: {case_name(row['case'])}, "
            f"lead time {row['lead_time_days']:g} days, profit {row['profit']:,.2f}"
            for row in sorted(overview.largest, key=lambda row: row["consignee_id"])
        ]
        lines.append("")
    for row in overview.current_gains:
        infeasible = f", {row['infeasible']:,} infeasible" if row["infeasible"] else ""
        lines.append(
            f"Current policies, {case_name(row['case'])}: {row['profit']:,.2f} on "
            f"{counted(row['lines'], 'line')}{infeasible}; gain {row['gain']:+,.2f}"
        )
    lines += [
        *terms_sentences(overview),
        *_service(overview),
        *_exception_sums(overview),
        *_schedule_costs(run),
        *notes(overview),
        f"Results: {location}",
    ]
    return "\n".join(lines)


def _planning_date(overview: Overview) -> list[str]:
    if overview.as_of is None:
        return []
    cut = "; later sales and counts are left out" if overview.leaves_out_later_rows else ""
    return [f"Planned as of {overview.as_of}{cut}."]


def _own_baseline(overview: Overview) -> list[str]:
    """On a calendar, compare with the baseline contracts on production runs chosen for them."""
    if not overview.shares_runs:
        return []
    baseline = overview.baseline
    gain = overview.total["profit"] - baseline["profit"]
    return [
        _profits("baseline, with its own runs", baseline),
        f"The four cases share the recommended runs. Gain over {baseline['name']}: {gain:+,.2f}.",
    ]


def terms_sentences(overview: Overview) -> list[str]:
    """Say what better contracts gain, for whom, and at which rebates neither party loses."""
    terms, sentences = overview.terms, []
    if terms["worth"]:
        least, most = 0.0 - terms["consignor_gain"], terms["consignee_gain"]
        paid, loses = terms["wholesale_payment"], terms["consignor_loses"]
        shares = (
            f" ({least / paid:.2%} to {most / paid:.2%} of the wholesale price)" if paid else ""
        )
        sentences += [
            f"A new contract with {counted(terms['consignees'], 'consignee')} gains "
            f"{terms['gain']:,.2f} a year: consignor {terms['consignor_gain']:+,.2f}, "
            f"consignees {most:+,.2f}."
            + (f" The consignor is worse off with {loses:,} of them." if loses else ""),
            f"Neither side loses at rebates to the consignor of {least:,.2f} to {most:,.2f} a year "
            f"in all{shares}; the table terms has each consignee's.",
        ]
    if terms["slight"]:
        sentences.append(
            f"With {counted(terms['slight'], 'consignee')} a new contract gains next to nothing, "
            "and is not worth renegotiating."
        )
    elif not terms["worth"]:
        sentences.append("No other contract gains anything, so none is worth renegotiating.")
    capital = overview.total["consignor_capital"]
    return [*sentences, f"The consignor has {capital:,.2f} tied up in stock and unpaid sales."]


def _service(overview: Overview) -> list[str]:
    """Report the backtest's fill rate, stock and forecast error, and the top-ups that are due."""
    backtest, top_ups, sentences = overview.backtest, overview.top_ups, []
    if backtest["got"] is not None:
        asked = f"{backtest['asked']:.1%} asked" if backtest["asked"] else "no fill_rate asked"
        sentences += [
            f"Backtest, {backtest['first_date']} to {backtest['last_date']}: "
            f"{backtest['got']:.1%} of demand served from stock, with {asked}.",
            f"It held {backtest['average_stock']:,.0f} units; {backtest['cover_days']:.0f} days of "
            f"cover for every line serve as much with {backtest['cover_stock']:,.0f}.",
        ]
    if backtest.get("forecast_error") is not None and (sold := backtest["demand"]):
        forecast, average = (
            f"{backtest[f'{name}_error'] / sold:.1%} of sales, with a bias of "
            f"{round(backtest[f'{name}_bias'] / sold, 3) + 0.0:+.1%}"
            for name in ("forecast", "average")
        )
        sentences.append(f"The forecast's error was {forecast}; a plain average's was {average}.")
    if backtest["worst_short"]:
        item, consignee = (printable(backtest[f"worst_{n}_id"], 40) for n in ("item", "consignee"))
        sentences.append(
            f"Most short: {item} at {consignee}, {backtest['worst_short']:,.0f} units."
        )
    if top_ups["lines"]:
        sentences.append(
            f"Top-ups: {counted(top_ups['due'], 'line')} due, and {top_ups['runs_out_first']:,} "
            "likely to run out first."
        )
    return sentences


def _exception_sums(overview: Overview) -> list[str]:
    kinds = "; ".join(
        f"{row['count']:,} {row['kind']} worth {row['value']:,.2f}" for row in overview.exceptions
    )
    return [f"Exceptions: {kinds}."] if kinds else []


def worst_exceptions(overview: Overview) -> str:
    """Write the exceptions' sums and a line for each of the worst, for an alert; empty if none."""
    lines = _exception_sums(overview)
    for row in overview.worst:
        ids = (row["item_id"], row["consignee_id"])
        place = " at ".join(printable(name, 40) for name in ids if name is not None)
        day = f" on {row['date']}" if row["date"] else ""
        lines.append(
            f"{row['kind']}: {place}{day}, {row['units']:,.0f} units worth {row['value']:,.2f}. "
            f"{printable(row['message'])}"
        )
    return "\n".join(lines)


def _schedule_costs(run: Row) -> list[str]:
    """Say what the schedule costs beyond the best policy. Runs without one have neither figure."""
    sentences = []
    if (holding := run.get("schedule_holding_cost")) is not None:
        sentences.append(
            f"The schedule's extra stock at the consignor costs {holding:,.2f} a year."
        )
    if (keeping := run.get("cost_of_keeping")) is not None and run["previous_run_id"]:
        sentences.append(f"Keeping the previous run's choices costs {keeping:,.2f} a year.")
    return sentences


def notes(overview: Overview) -> list[str]:
    """Report binding limits, the optimality gap, changes since last time, and data issues."""
    run, proof, sentences = overview.run, overview.proof, []
    if limited := proof["limited"]:
        sentences.append(
            f"A limit holds the optimum of {counted(limited, 'consignee')}: {proof['limits']}."
        )
    keeping = run.get("cost_of_keeping")
    # A plan that was kept on purpose is below the bound by what keeping costs.
    if overview.gap > (keeping + 0.005 if keeping else 0):
        sentences.append(
            "The plan is not proven optimal; "
            f"at most {max(overview.gap, 0.01):,.2f} more is possible."
        )
    if run["previous_run_id"]:
        changes = overview.changes
        sentences.append(
            f"Since the previous run, {counted(changes['changed'], 'line')} changed policy"
            + "".join(f", {changes[kind]:,} {kind}" for kind in CHANGES[1:] if changes[kind])
            + (f", moving profit by {changes['profit_change']:+,.2f}." if changes["lines"] else ".")
        )
    if since := run["input_unchanged_since"]:
        days = (run["started_at"] - since) / timedelta(days=1)
        sentences.append(
            f"The input is identical to the previous run's, and {days:.1f} days old: it was first "
            f"planned on {since:%Y-%m-%d at %H:%M} UTC."
        )
    if run["errors"] or run["warnings"]:
        sentences.append(
            f"Data: {counted(run['errors'], 'error')} skipped, "
            f"{counted(run['warnings'], 'warning')}, "
            f"{counted(run['lines_left_out'], 'line')} left out; see data_issues."
        )
    return sentences


def _profits(name: str, row: Row) -> str:
    return f"{name:<28}" + "".join(f" {row[profit]:>17,.2f}" for profit in PROFITS[:3])
