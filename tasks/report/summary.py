"""The text summary that ends a nightly run. It fits one screen, and begins with what to do."""

import re
import textwrap
from collections.abc import Sequence
from datetime import timedelta

from consignflow.model.profit import PROFITS
from consignflow.schemas.findings import counted, printable
from consignflow.schemas.outputs import CONTRACTS
from consignflow.tasks.report.agenda import Agenda
from consignflow.tasks.report.overview import CHANGES, Overview, Row, named

_SCREEN_LINES, _SCREEN_WIDTH = 24, 100
_INDENT = "  "
"""Marks a line that continues the one above it."""
_LISTED_CONSIGNEES = 5
ALARM = "CHECK BEFORE USE: "
"""Begins a summary, and so its alert, if the plan is plainly absurd."""
_SINCE = "Since the previous"
_IN_ALERTS = (ALARM, "Planned ", _SINCE, "Profit moved ", "The input is")


def case_name(case: int) -> str:
    return f"{CONTRACTS[case]} (case {case})"


def as_text(overview: Overview, location: str, agenda: Agenda | None = None) -> str:
    """Write the summary of a nightly run, for the terminal and for alerts.

    Args:
        overview: The run's headline figures, from `summarise`.
        location: The folder or s3:// prefix where its results are published.
        agenda: On a calendar, the coming week's work, from `read_agenda`.

    Returns:
        Lines of at most 100 characters, but for the last, which says where the results are.
    """
    facts = [*_what_was_planned(overview), *notes(overview), *_backtest(overview.backtest)]
    alarm = _wrapped([f"{ALARM}{overview.alarm}."] if overview.alarm else [])
    if agenda is None:
        contracts = [_contracts(overview), *_each_consignee(overview), *_gain(overview)]
        work = _to_attend(overview)
        lines = _wrapped([*contracts, "", *_profit_table(overview), "", *work, *facts])
    else:
        money = [
            _profit(overview.total, overview.run),
            _contracts(overview),
            *_gain(overview, agenda.over_current),
        ]
        work = [*_dispatches(agenda), *_orders(agenda), *_to_attend(overview)]
        keeping = _cost_of_keeping(overview.run)
        facts = [fact + keeping * fact.startswith(_SINCE) for fact in facts]
        lines = _wrapped([*work, "", *facts, *money])
        heading, *worst = _runs_out(agenda)
        room = _SCREEN_LINES - len(alarm) - len(lines) - 2  # for the heading and the results
        if room < len(worst[:1]):
            lines.remove("")
        lines = _wrapped([heading, *worst[: max(room, 1)]]) + lines
    return "\n".join([*alarm, *lines, f"Results: {location}"])


def alert_lines(summary: str) -> list[str]:
    """Pick what an alert quotes from a summary: what was planned, what changed, and where it is."""
    *entries, where = summary.splitlines()
    unwrapped = re.sub(f"\n{_INDENT}", " ", "\n".join(entries)).splitlines()
    return [*(entry for entry in unwrapped if entry.startswith(_IN_ALERTS)), where]


def _wrapped(entries: list[str]) -> list[str]:
    wrap = textwrap.TextWrapper(_SCREEN_WIDTH, subsequent_indent=_INDENT, break_on_hyphens=False)
    return [line for entry in entries for line in wrap.wrap(entry) or [""]]


def _name(row: Row, what: str) -> str:
    """Label a row's "item" or "consignee", as `what` says: by its name, or else by its id."""
    return printable(row[f"{what}_name"] or row[f"{what}_id"], 26)


def _units(quantity: float) -> str:
    shown = f"{quantity:,.0f}" if quantity >= 1 else f"{quantity:.2g}"
    return f"{shown} unit{'' if shown == '1' else 's'}"


def _runs_out(agenda: Agenda) -> list[str]:
    """Count the lines that run out, and then name the worst."""
    lines, soon = agenda.runs_out["lines"], agenda.runs_out["this_week"]
    if not lines:
        return [
            "Runs out: nothing." if agenda.has_counts else "Runs out: unknown without stock counts."
        ]
    return [
        f"Runs out: {counted(lines, 'line')}, {soon:,} of them this week. Look first at:",
        *(
            f"{_INDENT}{_name(row, 'item')} at {_name(row, 'consignee')} on {row['date']}, "
            f"{_units(row['units'])} short"
            for row in agenda.worst_runs_out
        ),
    ]


def _dispatches(agenda: Agenda) -> list[str]:
    if not agenda.has_quantities:
        return ["Add the table stock, or [schedule] to the settings, to see what to send and when."]

    def load(sums: Row) -> str:
        if not sums["lines"]:
            return "nothing"
        count = sums["consignees"]
        to = f"consignee {_name(sums, 'consignee')}" if count == 1 else counted(count, "consignee")
        return f"{_units(sums['units'])} on {counted(sums['lines'], 'line')}, to {to}"

    is_later = agenda.next_dispatch and not agenda.today["lines"]
    later = f"; the next dispatch is on {agenda.next_dispatch}" if is_later else ""
    return [
        f"Leaves today: {load(agenda.today)}{later}.",
        f"Leaves this week, up to {agenda.last_day}: {load(agenda.week)}.",
    ]


def _orders(agenda: Agenda) -> list[str]:
    orders, first = agenda.orders, agenda.first_order
    if orders is None:
        return []
    due = counted(orders["runs"], "production run") if orders["runs"] else "no production run"
    if first is None:
        return [f"Order this week: {due}."]
    return [
        f"Order this week: {due}; {'first' if orders['runs'] else 'next'} {_name(first, 'item')}, "
        f"{_units(first['quantity'])} by {first['order_by']}."
    ]


def _what_was_planned(overview: Overview) -> list[str]:
    run = overview.run
    day = f", as of {overview.as_of}" if overview.as_of else ""
    cut = "; later sales and counts are left out" if overview.leaves_out_later_rows else ""
    return [
        f"Planned {counted(run['lines'], 'line')} for {counted(run['consignees'], 'consignee')}"
        f"{day}{cut}.",
        *([f"History: {run['history']}."] if run["history"] else []),
    ]


def _contracts(overview: Overview) -> str:
    """Say which contracts to choose, apart from those that are agreed already."""
    cases = sorted(overview.cases, key=lambda row: -row["consignees"])
    chosen = ", ".join(
        f"{CONTRACTS[row['case']]} for {counted(row['consignees'] - row['agreed'], 'consignee')}"
        for row in cases
        if row["consignees"] > row["agreed"]
    )
    agreed = ", ".join(
        f"{CONTRACTS[row['case']]} with {row['agreed']:,}" for row in cases if row["agreed"]
    )
    parts = [f"Contract to choose: {chosen}."] if chosen else []
    return " ".join([*parts, f"Already agreed: {agreed}."] if agreed else parts)


def _each_consignee(overview: Overview) -> list[str]:
    if overview.run["consignees"] > _LISTED_CONSIGNEES:
        return []
    return [
        f"{_INDENT}{_name(row, 'consignee')}: {case_name(row['case'])}, "
        f"lead time {row['lead_time_days']:g} days, profit {row['profit']:,.2f}"
        for row in sorted(overview.largest, key=lambda row: row["consignee_id"])
    ]


def _gain(overview: Overview, over_current: Row | None = None) -> list[str]:
    """Give one gain, what it compares, the consignor's part of it, and the capital that it takes.

    It is the plan's gain `over_current` policies if those are given, and else over the baseline
    contracts. Where the plan keeps to those, it is what the best contracts would gain.
    """
    sums, terms = overview.contracts, overview.terms
    is_planned = sums["recommended_gain"] >= 0.005 or not terms["worth"]
    choice = "recommended" if is_planned else "best"
    gain, consignor = sums[f"{choice}_gain"], sums[f"{choice}_consignor_gain"]
    shown = over_current or {
        "gain": gain,
        "consignor_gain": consignor,
        "capital_before": sums["baseline_capital"],
        "capital": sums[f"{choice}_capital"],
    }
    against = (
        f"the current policies ({counted(shown['lines'], 'line')}, {CONTRACTS[shown['case']]})"
        if over_current
        else overview.baseline["name"]
    )
    what, goes = ("Gain", "goes") if over_current or is_planned else ("Possible gain", "would go")
    capital = "The consignor's capital in stock and unpaid sales"
    if abs(shown["gain"]) < 0.005:
        sentences = [f"{capital} is {sums['recommended_capital']:,.2f}."]
        shown = shown | {"capital": sums["recommended_capital"]}
    else:
        sentences = [
            f"{what} over {against}: {shown['gain']:+,.2f} a year "
            f"(consignor {shown['consignor_gain']:+,.2f}).",
            f"{capital} {goes} from {shown['capital_before']:,.2f} to {shown['capital']:,.2f}.",
        ]
    if net := overview.with_schedule_stock(shown):
        after = [f"gain {net['gain']:+,.2f}"] if abs(shown["gain"]) >= 0.005 else []
        after += [] if net["capital"] is None else [f"capital {net['capital']:,.2f}"]
        with_it = f"; with it, {', '.join(after)}" if after else ""
        sentences.append(f"The schedule's stock costs {net['cost']:,.2f} a year{with_it}.")
    if terms["worth"] and not 0 <= consignor <= gain:
        sentences.append(
            "Neither side loses by the new contracts at rebates to the consignor of "
            f"{0.0 - consignor:,.2f} to {gain - consignor:,.2f} a year."
        )
    if not terms["worth"]:
        sentences.append(
            f"With {counted(terms['slight'], 'consignee')} a new contract gains next to nothing, "
            "and is not worth renegotiating."
            if terms["slight"]
            else "No other contract gains anything, so none is worth renegotiating."
        )
    return [*sentences, *_unused_free_days(overview.unused_free_days)]


def _unused_free_days(rows: list[Row]) -> list[str]:
    if not rows:
        return []
    who = _name(rows[0], "consignee") if len(rows) == 1 else counted(len(rows), "consignee")
    if all(row["agreed_case"] for row in rows):
        return [f"free_days is not used for {who}: the agreed contract delays no payment."]
    return [
        f"free_days is not used for {who}: the recommended contract delays no payment. "
        "If a delay is agreed, set agreed_case to 2."
    ]


def _profit(total: Row, run: Row) -> str:
    ending = ""
    if (ended := run.get("ending_profit")) is not None:
        ending = f" Closures and delistings end {ended:,.2f} of it by {run['ending_by']}."
    return (
        f"Profit a year: {total['profit']:,.2f}; consignor {total['consignor_profit']:,.2f}, "
        f"consignees {total['consignee_profit']:,.2f}.{ending}"
    )


def _current_policies(row: Row) -> str:
    infeasible = f", {row['infeasible']:,} infeasible" if row["infeasible"] else ""
    return (
        f"Current policies, {case_name(row['case'])}: {row['profit']:,.2f} on "
        f"{counted(row['lines'], 'line')}{infeasible}"
    )


def _profit_table(overview: Overview) -> list[str]:
    def profits(name: str, row: Row) -> str:
        return f"{name:<28}" + "".join(f" {row[profit]:>17,.2f}" for profit in PROFITS[:3])

    total = overview.total
    return [
        f"{'Profit a year':<28}{'total':>18}{'consignor':>18}{'consignees':>18}{'planned for':>13}",
        *(profits(case_name(r["case"]), r) + f"{r['consignees']:>13,}" for r in overview.cases),
        profits("recommended", total),
        f"Likely {total['profit_low']:,.2f} to {total['profit_high']:,.2f}; "
        f"at the extremes {total['profit_min']:,.2f} to {total['profit_max']:,.2f}."
        if overview.has_range
        else "No spreads were given, so profit has no range.",
        *(
            f"{_current_policies(row)}; gain {row['gain']:+,.2f} if optimised."
            for row in overview.current_gains
        ),
    ]


def _backtest(sums: Row) -> list[str]:
    """Report the backtest's fill rate, stock and forecast error."""
    sentences = []
    if sums["got"] is not None:
        asked = f"{sums['asked']:.1%} asked" if sums["asked"] else "no fill_rate asked"
        sentences.append(
            f"Backtest, {sums['first_date']} to {sums['last_date']}: "
            f"{sums['got']:.1%} of demand served from stock, with {asked}."
        )
    if sums["got"] is not None and sums.get("consignor_stock") is not None:
        sentences.append(
            f"The mean stock was {sums['average_stock']:,.0f} units at the consignees and "
            f"{sums['consignor_stock']:,.0f} at the consignor."
        )
    if sums.get("forecast_error") is not None and (sold := sums["demand"]):
        forecast, average = (
            f"{sums[f'{name}_error'] / sold:.1%} of sales, "
            f"bias {round(sums[f'{name}_bias'] / sold, 3) + 0.0:+.1%}"
            for name in ("forecast", "average")
        )
        sentences.append(f"The forecast's error was {forecast}; a plain average's {average}.")
    return sentences


def _to_attend(overview: Overview) -> list[str]:
    """Say in one entry what is to invoice, and what other exceptions there are."""
    others = [row for row in overview.exceptions if row["kind"] != "not_invoiced"]
    entry = " ".join([overview.invoicing, *_exception_sums(others)]).strip()
    return [entry] if entry else []


def _exception_sums(exceptions: Sequence[Row]) -> list[str]:
    kinds = "; ".join(
        f"{row['count']:,} {row['kind']} worth {row['value']:,.2f}" for row in exceptions
    )
    return [f"Exceptions: {kinds}."] if kinds else []


def worst_exceptions(overview: Overview) -> str:
    """Write the exceptions' sums and a line for each of the worst, for an alert; empty if none."""
    lines = _exception_sums(overview.exceptions)
    for row in overview.worst:
        parts = (what for what in ("item", "consignee") if row[f"{what}_id"] is not None)
        place = " at ".join(printable(named(row, what), 80) for what in parts)
        day = f" on {row['date']}" if row["date"] else ""
        units = f"{_units(row['units'])} " if row["item_id"] is not None else ""
        lines.append(
            f"{row['kind']}: {place}{day}, {units}worth {row['value']:,.2f}. "
            f"{printable(row['message'])}"
        )
    return "\n".join(lines)


def _cost_of_keeping(run: Row) -> str:
    cost = run.get("cost_of_keeping")
    return "" if cost is None else f" Keeping the previous choices costs {cost:,.2f} a year."


def notes(overview: Overview) -> list[str]:
    """Report binding limits, the optimality gap, changes since last time, and data issues."""
    run, proof, sentences = overview.run, overview.proof, []
    if limited := proof["limited"]:
        sentences.append(
            f"A limit holds the optimum of {counted(limited, 'consignee')}: {proof['limits']}."
        )
    if overview.unproven > 0:
        sentences.append(
            "The plan is not proven optimal; "
            f"at most {max(overview.gap, 0.01):,.2f} more is possible."
        )
    if run["previous_run_id"]:
        changes = overview.changes
        is_own_sum = changes["lines"] and not overview.profit_moved  # two sums would confuse
        sentences.append(
            f"Since the previous run, {counted(changes['changed'], 'line')} changed policy"
            + "".join(f", {changes[kind]:,} {kind}" for kind in CHANGES[1:] if changes[kind])
            + (f", moving profit by {changes['profit_change']:+,.2f}." if is_own_sum else ".")
        )
    if overview.profit_moved:
        share = "" if overview.profit_share is None else f" ({overview.profit_share:+.1%})"
        sentences.append(
            f"Profit moved by {overview.profit_change:+,.2f}{share}: {overview.causes}."
        )
    if since := run["input_unchanged_since"]:
        days = (run["started_at"] - since) / timedelta(days=1)
        sentences.append(
            f"The input is identical to the previous run's, and {days:.1f} days old "
            f"(since {since:%Y-%m-%d %H:%M} UTC)."
        )
    if run["errors"] or run["warnings"]:
        sentences.append(
            f"Data: {counted(run['errors'], 'error')} skipped, "
            f"{counted(run['warnings'], 'warning')}, "
            f"{counted(run['lines_left_out'], 'line')} left out; see data_issues."
        )
    return sentences
