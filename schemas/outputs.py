"""The result tables."""

from dataclasses import replace

from consignflow.schemas.columns import Column, Table
from consignflow.schemas.inputs import (
    CASE,
    CONSIGNEE_ID,
    DELAYED_SHIPMENTS,
    DELIVERY_DAYS,
    ITEM_ID,
    LEAD_TIME_DAYS,
    LINE_KEY,
    PAYMENTS,
    RUN_DAYS,
    SHIPMENT_SIZE,
    SHIPMENTS,
    STORAGE_CAPACITY,
)
from consignflow.schemas.parameters import FIRST_RELEASED, PARAMETERS, PHIS, Parameter
from consignflow.schemas.result_rules import (
    LEDGER_RULES,
    STATEMENT_RULES,
    SUMMARY_RULES,
    profit_rules,
)
from consignflow.schemas.rules import Rule

FORMAT_VERSION = 1

CONTRACTS = {1: "no delay", 2: "payment delayed", 3: "shipments delayed", 4: "both delayed"}


def _money(name: str, description: str) -> Column:
    return Column(name, "number", description, "money a year")


def _exact(name: str, description: str) -> Column:
    return Column(name, "money", description, "money")


def _nullable(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, nullable=True) for column in columns)


def _added(*columns: Column) -> tuple[Column, ...]:
    """Mark columns that runs of the first release lack."""
    return tuple(replace(column, nullable=True, added_later=True) for column in columns)


def _planned_with(parameter: Parameter) -> Column:
    if parameter.name in FIRST_RELEASED:
        return parameter.column(nullable=parameter.if_absent in ("no limit", "any size"))
    return _added(parameter.column())[0]


def _table(
    name: str,
    description: str,
    key: tuple[str, ...],
    *columns: Column,
    rules: tuple[Rule, ...] = (),
) -> Table:
    """A result table, with run_id as its first column."""
    run_id = Column("run_id", "text", "The run; ids sort by start time")
    return Table(name, description, key, (run_id, *columns), rules=rules)


# fmt: off
_PROFITS = (
    _money("profit", "Expected profit of both parties together"),
    _money("consignor_profit", "The consignor's part of it"),
    _money("consignee_profit", "The consignee's part of it"),
    _money("profit_min", "Profit at the lowest retail price and the highest costs"),
    _money("profit_low", "Profit at the poor end of every likely range"),
    _money("profit_high", "Profit at the good end of every likely range"),
    _money("profit_max", "Profit at the highest retail price and the lowest costs"),
)
CONSIGNOR_COSTS = (
    _money("annual_material_cost", "Raw material, paid by the consignor"),
    _money("annual_production_cost", "Production, paid by the consignor"),
    _money("annual_setup_cost", "Setups, paid by the consignor"),
    _money("annual_crash_cost", "Shortening the lead time, paid by the consignor"),
    _money("annual_consignor_holding_cost", "Storage at the consignor, paid by the consignor"),
    _money("annual_financial_holding_cost", "Capital in unpaid stock, paid by the consignor"),
    *_added(
        _money("annual_delivery_cost", "Deliveries, paid by the consignor on a calendar"),
        _money("annual_shortage_cost", "Shortages, paid by the consignor on a calendar"),
    ),
)
CONSIGNEE_COSTS = (
    _money("annual_order_cost", "Ordering, paid by the consignee"),
    _money("annual_transaction_cost", "Payment fees, paid by the consignee"),
    _money("annual_consignee_holding_cost", "Storage at the consignee, paid by the consignee"),
    _money("annual_transit_holding_cost", "Stock in transit, paid by the consignee"),
)
REVENUES = (
    _money("retail_revenue", "Sales, earned by the consignee"),
    _money("sales_interest", "Interest on sales not yet paid for, earned by the consignee"),
)
TRANSFERS = (
    _money("wholesale_payment", "Goods, paid by the consignee to the consignor"),
    _money("late_interest", "Interest on late payment, paid by the consignee to the consignor"),
)
TERMS = (*REVENUES, *TRANSFERS, *CONSIGNOR_COSTS, *CONSIGNEE_COSTS)
_PROFIT_RULES = profit_rules(REVENUES, TRANSFERS, CONSIGNOR_COSTS, CONSIGNEE_COSTS)

_CONSIGNEE = (CONSIGNEE_ID, Column("consignee_name", "text", "Its name", nullable=True))
_LINE = (*_CONSIGNEE, ITEM_ID, Column("item_name", "text", "Its name", nullable=True))
_PERIOD = (Column("period_start", "date", "The period's first day"),
           Column("period_end", "date", "Its last day"))
_CASE = (CASE, Column("contract", "text", "The case in words"))
DECISIONS = (SHIPMENTS, PAYMENTS, DELAYED_SHIPMENTS, SHIPMENT_SIZE, LEAD_TIME_DAYS)
_RECOMMENDED = Column("recommended", "boolean",
                      "This is the agreed case, or else the most profitable, the lowest on a tie")
_LIMITED_BY = Column("limited_by", "text",
                     "A limit whose easing would earn more: max_stock, storage_capacity, "
                     "max_cycle_days, shelf_life_days, max_shipments or max_payments",
                     nullable=True)
_STATUS = Column("status", "text",
                 "optimal; limited, the optimum within a limit that holds it; unproven, a plan "
                 "within profit_bound of the optimum, such as one kept from the previous run; "
                 "or infeasible, with no figures")
_SPACE_USED = Column("space_used", "number", "unit_space × peak_stock", "space")
_BOUND = _money("profit_bound", "No plan earns more; equal to profit where proven optimal")
_SPACE_PRICE = Column("space_price", "number", "What one more unit of room is worth",
                      "money per space and year")
_CAPITAL = Column("consignor_capital", "number",
                  "Money that the consignor has in stock and unpaid sales, at wholesale_price",
                  "money")
_ORDER_UP_TO = Column("order_up_to", "number",
                      "Level to which stock on hand and on its way is topped up, S", "units")
_DATED_LEVEL = "Level to which stock on hand and on its way is topped up, for that date"
_DELIVERY_KIND = Column("kind", "text",
                        "regular; early, before the line's own day; extra, on a trip of its own; "
                        "or firm")
_BASELINE = _added(
    _money("baseline_profit", "Profit under agreed_case or else case 1, with runs that suit those"),
    _money("baseline_consignor_profit", "The consignor's part of that"),
)
_POLICY = (
    *_LINE, *_CASE, *DECISIONS,
    Column("cycle_days", "number", "Length of a production cycle", "days"),
    Column("peak_stock", "number", "Most that the consignee holds", "units"),
    _SPACE_USED, _LIMITED_BY, _RECOMMENDED, *_PROFITS, *TERMS,
    *_added(
        DELIVERY_DAYS, PARAMETERS["invoice_days"].column(),
        Column("payment_due_days", "number", "Time from an invoice to its payment", "days"),
        _CAPITAL, RUN_DAYS, _ORDER_UP_TO,
        Column("reorder_point", "number",
               "The minimum for a system that looks at the stock every day", "units"),
        Column("safety_stock", "number", "Mean stock left when a top-up arrives", "units"),
        Column("expected_fill_rate", "number", "Share of demand served from stock", "fraction"),
    ),
)
_SCENARIO_ID = Column("scenario_id", "integer",
                      "0 for the baseline; else the same for as long as the scenario's values are")
_CORNERS = Column("corners_raised", "integer",
                  "Lower corners of trapezoids that fell below zero and were raised to it")
_COMPARED = (CASE, *DECISIONS, _PROFITS[0], *_added(RUN_DAYS, DELIVERY_DAYS, _ORDER_UP_TO))

_DECLARED = (
    _table("policies", "The best policy of every line, in each case.",
           (*LINE_KEY, "case"), *_POLICY, rules=_PROFIT_RULES),
    _table(
        "consignee_summary", "The sum of a consignee's policies, in each case.",
        ("consignee_id", "case"),
        *_CONSIGNEE, *_CASE,
        Column("lines", "integer", "Lines planned"),
        _STATUS, _LIMITED_BY, LEAD_TIME_DAYS,
        Column("crash_cost", "number", "Cost of that lead time, B(l)", "money per shipment"),
        _RECOMMENDED, *_PROFITS, _BOUND, STORAGE_CAPACITY, _SPACE_USED, _SPACE_PRICE, *TERMS,
        *_added(_CAPITAL, PARAMETERS["agreed_case"].column()), *_BASELINE,
        rules=(*_PROFIT_RULES, *SUMMARY_RULES),
    ),
    _table(
        "terms", "What each party gains over the baseline, and the rebates that both can sign.",
        ("consignee_id", "case"), *_CONSIGNEE, *_CASE,
        Column("baseline_case", "integer", "agreed_case or else 1; on a calendar, with own runs"),
        _RECOMMENDED,
        Column("best", "boolean", "This case gains most, whether or not another is agreed"),
        Column("worth_renegotiating", "boolean",
               "It is not the baseline's case, and gains more than both 0.1% of wholesale_payment "
               "and annual_transaction_cost"),
        _money("gain", "Profit of both together, less the baseline's"),
        _money("consignor_gain", "The consignor's part of the gain, before any rebate"),
        _money("consignee_gain", "The consignee's part of the gain, before any rebate"),
        *_nullable(
            _money("rebate_min", "Rebate from the consignee at which the consignor gains nothing"),
            _money("rebate_max", "Rebate at which the consignee gains nothing"),
            _money("rebate", "Rebate that splits the gain evenly; null if the gain is negative"),
            *(Column(f"{name}_share", "number", f"{name} / wholesale_payment", "fraction")
              for name in ("rebate_min", "rebate_max", "rebate")),
        ),
        TRANSFERS[0], _CAPITAL,
        *_added(
            _money("gain_min", "The gain with every fuzzy cost at the outer corner that lowers it"),
            _money("gain_low", "The gain with each at the inner corner that lowers it"),
            _money("gain_high", "The gain with each at the inner corner that raises it"),
            _money("gain_max", "The gain with each at the outer corner that raises it"),
            Column("loss_possibility", "number",
                   "Possibility that the gain is negative: 0 if gain_min is not, 1 if gain_low is",
                   "fraction"),
        ),
    ),
    _table(
        "spreads_in_force", "The rows of the input table spreads that applied to a planned line.",
        (), Column("parameter", "text", "The fuzzy parameter"),
        *_nullable(
            replace(CONSIGNEE_ID, description="The consignee; null for all"),
            replace(ITEM_ID, description="The item; null for all"),
        ),
        Column("phi1", "number", "From the lowest corner to the nominal value, φ₁"),
        Column("phi2", "number", "From the lowest likely value to the nominal value, φ₂"),
        Column("phi3", "number", "From the nominal value to the highest likely value, φ₃"),
        Column("phi4", "number", "From the nominal value to the highest corner, φ₄"),
        Column("relative", "boolean", "The φ are fractions of the value, and not in its unit"),
        Column("lines", "integer", "Planned lines that have this spread"),
    ),
    _table(
        "parameters", "The inherited and defuzzified values that each line was planned with.",
        LINE_KEY, *_LINE,
        *map(_planned_with, PARAMETERS.values()),
        *_added(
            Column("from_history", "text", "The parameters that were estimated from the history"),
            Column("from_defaults", "text", "The parameters that came from [defaults]"),
        ),
    ),
    _table(
        "production", "Each item's production runs, on a calendar.", ("item_id",), *_LINE[2:],
        Column("lines", "integer", "Lines planned"),
        Column("demand", "number", "Sales of the item at all consignees", "units a year"),
        RUN_DAYS, Column("run_size", "number", "What a run makes, on average", "units"),
        Column("load", "number", "Share of the time that making the item takes, ρ", "fraction"),
        CONSIGNOR_COSTS[2],
        *_added(Column("next_run_date", "date",
                       "With a schedule, the start of its next regular run, before any move")),
    ),
    _table(
        "forecast", "Each line's forecast for the weeks of the schedule.", (*LINE_KEY, "date"),
        *_LINE, Column("date", "date", "The week's first day; the weeks begin on as_of"),
        Column("quantity", "number", "Expected sales in that week", "units"),
        Column("low", "number", "Sales are below this one time in ten", "units"),
        Column("high", "number", "Sales are above this one time in ten", "units"),
    ),
    _table(
        "sales", "A year's sales and the forecast by week, for charts; filter it by scope.", (),
        Column("scope", "text",
               "all lines; an item, of the 500 with most revenue; or a line, of the 1,000"),
        *_nullable(*_LINE), Column("date", "date", "The week's first day"),
        *_nullable(
            Column("sold", "number", "Sales in a past week; a longer total is spread evenly",
                   "units"),
            Column("forecast", "number", "Expected sales in a week of the schedule", "units"),
            Column("low", "number", "Sales are below this about one time in ten", "units"),
            Column("high", "number", "Sales are above this about one time in ten", "units"),
        ),
    ),
    _table(
        "deliveries", "What to dispatch within the weeks of the schedule.", (*LINE_KEY, "date"),
        *_LINE, Column("dispatch_date", "date", "When it leaves"),
        Column("date", "date", "When it arrives"),
        Column("quantity", "number", "What to send, in whole packs", "units"), _DELIVERY_KIND,
        Column("stock_before", "number", "The stock that it finds, if sales follow the forecast",
               "units"),
        *_added(
            Column("demand_until_next", "number",
                   "The forecast until the line's next turn, plus any backlog, less the open "
                   "orders and firm deliveries that arrive in between", "units"),
            Column("safety_stock", "number",
                   "What is meant to be left then; for a firm delivery, what it leaves", "units"),
            Column("rounding", "number", "Added for whole packs and min_delivery", "units"),
            Column("cut", "number",
                   "Taken off for a limit. quantity = demand_until_next + safety_stock − "
                   "stock_before + rounding − cut", "units"),
            Column("limited_by", "text",
                   "What cut it: max_stock, storage_capacity or consignor_stock; else null"),
        ),
    ),
    _table(
        "production_runs", "What to make within the weeks of the schedule.", (), *_LINE[2:],
        Column("order_by", "date", "The last working day that leaves production_notice_days"),
        Column("start_date", "date", "When it starts"),
        Column("date", "date", "When all of it is ready"),
        Column("quantity", "number", "What to make, in whole packs", "units"),
        Column("kind", "text", "regular, or extra where a consignee would otherwise run out"),
    ),
    _table(
        "top_ups", "The next top-up of each line that has a stock count.", LINE_KEY, *_LINE,
        Column("date", "date", "The next delivery day that the lead time can still reach"),
        Column("dispatch_date", "date", "When it must leave"),
        Column("quantity", "number", "What to send, in whole packs; 0 for nothing", "units"),
        Column("runs_out_first", "boolean", "Mean sales use the stock up before it arrives"),
        Column("on_hand", "number", "The count that it rests on", "units"),
        Column("on_order", "number", "What was already on order", "units"),
        replace(_ORDER_UP_TO, description=_DATED_LEVEL), *_added(_DELIVERY_KIND),
    ),
    _table(
        "next_deliveries", "The next delivery day of every line on a calendar, counted or not.",
        LINE_KEY, *_LINE,
        Column("regular_date", "date", "Its day of arrival, before any move for a closed day"),
        Column("dispatch_date", "date", "When it must leave"),
        replace(_ORDER_UP_TO, description=_DATED_LEVEL),
    ),
    _table(
        "exceptions", "What a planner should look at; the most valuable first.", (),
        Column("kind", "text", "runs_out, cut_to_fit, short_at_consignor, firm_breaks_limit, "
               "excess, expires, not_selling, count_needed, count_difference, negative_stock, "
               "too_old or not_invoiced"),
        *_nullable(*_LINE, Column("date", "date", "When it happens")),
        Column("units", "number", "How much is short, cut, left over or in doubt", "units"),
        Column("value", "number", "Those units at wholesale_price, or the unbilled sum", "money"),
        Column("message", "text", "What happens, and what can be done"),
    ),
    _table(
        "ledger", "The consignment books: each line's units and amount, by period.",
        (*LINE_KEY, "period_start"), *_LINE, *_PERIOD,
        Column("opening", "number", "Book stock at the period's start", "units"),
        Column("delivered", "number", "What arrived", "units"),
        Column("returned", "number", "What went back to the consignor", "units"),
        Column("sold", "number", "Net sales as reported, or as worked out from counts", "units"),
        Column("written_off", "number", "What was written off", "units"),
        Column("count_difference", "number", "Counts less the book stock; negative if missing",
               "units"),
        Column("closing", "number", "Book stock at the period's end", "units"),
        Column("price", "number", "What a unit sold for; empty if none sold, or at several prices",
               "money per unit", nullable=True),
        _exact("amount", "The units sold at their prices, rounded half up to a cent"),
        rules=LEDGER_RULES,
    ),
    _table(
        "charges", "What ledger does not show of a statement: a line's sales by price, where it "
        "had several, and the shrinkage that the consignee pays.",
        (*LINE_KEY, "period_start", "kind", "price"), *_LINE, *_PERIOD,
        Column("kind", "text", "sold or shrinkage"),
        Column("price", "number", "The price of a unit", "money per unit"),
        Column("units", "number", "Units sold at that price, or missing; negative if found again",
               "units"),
        *_nullable(
            Column("share", "number", "For shrinkage, the consignee's share", "fraction"),
            _exact("amount", "For shrinkage, units × price × share, rounded half up to a cent"),
        ),
    ),
    _table(
        "statements", "What each consignee owes for each period, and by when.",
        ("consignee_id", "period_start"), *_CONSIGNEE, *_PERIOD,
        Column("status", "text", "open, closed or incomplete; bill only a closed one"),
        Column("reason", "text", "Why it is not closed, and what to do", nullable=True),
        _exact("sales_amount", "The sum of its lines' amounts in ledger"),
        _exact("shrinkage_amount", "Its share of the missing units' value, less those found again"),
        _exact("amount", "sales_amount + shrinkage_amount"),
        _exact("invoiced", "What the table invoices has for the period"),
        _exact("to_invoice", "amount − invoiced"),
        Column("free_until", "date", "The last day to pay without interest"),
        Column("due_date", "date", "The last day to pay"),
        _exact("closing_value", "The closing stock at wholesale_price"),
        rules=STATEMENT_RULES,
    ),
    _table(
        "scorecard", "The plan beside what happened: 13 past weeks, this one, and those to come.",
        (*LINE_KEY, "date"), *_LINE, Column("date", "date", "The week's Monday"),
        *_nullable(
            Column("forecast", "number", "The forecast of the last run before the week", "units"),
            Column("sold", "number", "The week's sales, once they are known", "units"),
            Column("planned", "number", "What that run expected to arrive in the week", "units"),
            Column("delivered", "number", "What arrived, once that is known", "units"),
        ),
    ),
    _table(
        "backtest", "The last weeks of the history, replayed as the nightly runs would have gone.",
        LINE_KEY, *_LINE,
        Column("demand", "number", "Sales in those weeks", "units"),
        Column("short", "number", "The part of them that found no stock", "units"),
        *_nullable(
            Column("fill_rate", "number", "The share served from stock", "fraction"),
            Column("target_fill_rate", "number", "The share asked for", "fraction"),
        ),
        Column("average_stock", "number", "Mean stock at the consignee", "units"),
        DELIVERY_DAYS, LEAD_TIME_DAYS, _ORDER_UP_TO,
        Column("planned_demand", "number", "The estimate from the weeks before", "units a year"),
        Column("cover_days", "number",
               "Extra days of mean sales, the same for all lines, that would fill as much",
               "days"),
        Column("cover_stock", "number", "Mean stock under that rule", "units"),
        Column("first_date", "date", "The first day replayed"),
        Column("last_date", "date", "The last"),
        *_added(
            Column("forecast_error", "number",
                   "Sum over the weeks, or longer periods, of the distance between sales and the "
                   "forecast made just before", "units"),
            Column("forecast_bias", "number", "Sum of those forecasts less the sales", "units"),
            Column("average_error", "number", "forecast_error of a plain average", "units"),
            Column("average_bias", "number", "forecast_bias of a plain average", "units"),
            Column("consignor_stock", "number",
                   "The line's share, by planned_demand, of its item's mean stock at the "
                   "consignor; null without a schedule", "units"),
        ),
    ),
    _table(
        "parameter_sources", "Where the parameters came from.", ("parameter", "source"),
        Column("parameter", "text", "The parameter"),
        Column("source", "text", "lines, demand_history, items, consignees or defaults"),
        Column("lines", "integer", "Lines that have it from there"),
    ),
    _table(
        "evaluations", "Each row of current_policies, priced.", (*LINE_KEY, "case"), *_POLICY,
        Column("feasible", "boolean",
               "It keeps to the contract, the lead time's range, the pack size and all limits"),
        _money("gain", "The line's profit in policies, for this case, less this profit"),
        *_added(_money("recommended_gain", "Its profit in the recommended case, less this profit")),
        rules=_PROFIT_RULES,
    ),
    _table(
        "scenarios", "What each scenario changes; null where it changes nothing.",
        ("scenario_id",), _SCENARIO_ID,
        Column("grid", "text", "The grid's name, or baseline"),
        *_nullable(
            PARAMETERS["alpha"].column(), PARAMETERS["beta"].column(),
            *_added(*(PARAMETERS[n].column() for n in ("free_days", "late_days", "fill_rate"))),
            Column("lower_spread", "number", "Factor on φ₁ and φ₂"),
            Column("upper_spread", "number", "Factor on φ₃ and φ₄"),
            Column("spread_parameter", "text", "Whose spreads those factors apply to, or all"),
            Column("scale", "text", "Every scaled parameter with its factor, as a JSON object"),
            Column("scale_parameter", "text", "The scaled parameter, where there is just one"),
            Column("scale_factor", "number", "Its factor"),
        ),
        _CORNERS,
        *_added(
            *(Column(phi, "number", f"Factor on φ{at} alone")
              for phi, at in zip(PHIS, "₁₂₃₄", strict=True)),
            Column("shift", "text", "Every shifted parameter with its amount, as a JSON object"),
            Column("shift_parameter", "text", "The shifted parameter, where there is just one"),
            Column("shift_amount", "number", "What is added to it, in its own unit"),
            replace(LEAD_TIME_DAYS,
                    description="The lead time that is fixed, with no crashing cost"),
            Column("consignees", "text", "The consignees that are changed, as a JSON list"),
            Column("items", "text", "The items that are changed, as a JSON list"),
            Column("runs_kept", "boolean",
                   "On a calendar, whether the baseline's production intervals were kept, and "
                   "not chosen anew"),
        ),
    ),
    _table(
        "sensitivity", "Every consignee re-optimised in every scenario and case.",
        ("scenario_id", "consignee_id", "case"),
        _SCENARIO_ID, *_CONSIGNEE, *_CASE, _STATUS, _LIMITED_BY, _RECOMMENDED,
        *_nullable(
            LEAD_TIME_DAYS, *_PROFITS, _BOUND, _SPACE_USED, _SPACE_PRICE,
            _money("regret", "Lost by keeping the baseline's policies; null where they are "
                             "infeasible"),
            Column("lines_changed", "integer",
                   "Lines whose counts or lead time differ from the baseline's, or whose shipment "
                   "size does by more than 1%"),
        ),
        _CORNERS,
        *_added(
            _money("plan_regret",
                   "Lost by keeping the baseline's recommended contract and its policies; the "
                   "same in the consignee's four rows, and null where they are infeasible"),
            Column("best", "boolean", "This case earns most, whether or not another is agreed"),
            _money("margin", "The best case's lead over the best one that earns less; the same in "
                             "the consignee's four rows, and null if all earn the same"),
        ),
    ),
    _table(
        "sensitivity_lines", "Every feasible line in every scenario, if line_results is set.",
        ("scenario_id", *LINE_KEY, "case"),
        _SCENARIO_ID, *_LINE, *_CASE, *DECISIONS, _LIMITED_BY, _RECOMMENDED, *_PROFITS,
        *_added(RUN_DAYS, DELIVERY_DAYS, _ORDER_UP_TO),
    ),
    _table(
        "drivers", "Profit with one parameter at each end of its spread, re-optimised.",
        ("parameter", "consignee_id", "case"),
        Column("parameter", "text", "The parameter that moves"), *_CONSIGNEE, *_CASE,
        Column("basis", "text",
               "spread; step, where the lines have none and move by driver_step; mixed; or "
               "absolute, where the value is zero and rises by a fixed amount"),
        replace(_RECOMMENDED, description="This is the baseline's recommended case"),
        _money("profit", "The baseline's profit"),
        *_nullable(
            _money("profit_at_low", "Profit with the parameter at its lowest"),
            _money("profit_at_high", "Profit with the parameter at its highest"),
            _money("swing", "Distance between those two"),
        ),
        replace(_STATUS, name="status_at_low",
                description="The status at the lowest: optimal, limited, unproven or infeasible"),
        replace(_STATUS, name="status_at_high",
                description="The status at the highest: optimal, limited, unproven or infeasible"),
    ),
    _table(
        "break_evens", "The factors on a parameter at which another contract earns most.",
        ("consignee_id", "parameter"), *_CONSIGNEE,
        Column("parameter", "text", "The parameter that is multiplied, on all of its lines"),
        replace(CASE, description="The case that earns most today, agreed or not"),
        *_nullable(
            Column("value", "number", "Today's value: the lines' mean, weighted by demand"),
            Column("factor_below", "number",
                   "The nearest factor from 0.01 to 1 at which another case earns more"),
            Column("case_below", "integer", "That case"),
            Column("factor_above", "number",
                   "The nearest factor from 1 to 10 at which another case earns more"),
            Column("case_above", "integer", "That case"),
        ),
    ),
    _table(
        "profit_changes", "Why each consignee's profit differs from the previous run's.",
        ("consignee_id", "cause"), *_CONSIGNEE,
        Column("cause", "text", "A parameter, policy, lines_added or lines_removed"),
        _money("amount", "Its part of the change; a consignee's amounts add up to all of it"),
    ),
    _table(
        "changes", "Lines whose recommended policy differs from the previous run's.", LINE_KEY,
        Column("previous_run_id", "text", "The run compared with"), *_LINE,
        Column("change", "text", "changed, added or removed"),
        *(replace(column, name=f"{column.name}_{when}", nullable=True,
                  description=f"{column.description}; {which_run}")
          for column in _COMPARED
          for when, which_run in (("before", "in the previous run"), ("after", "in this run"))),
        _money("profit_change", "After less before; a missing side counts as zero"),
        *_added(Column("material", "boolean", "Whether a planner would act on it")),
    ),
    _table(
        "data_issues", "What is wrong or suspicious in the input, and what was left out.", (),
        Column("severity", "text", "error or warning"),
        Column("code", "text", "The kind of finding; left_out marks what skipping cost"),
        Column("table", "text", "The input table, or plan for a finding on the result"),
        *_nullable(
            Column("file", "text", "Its file, sheet or query"),
            Column("row", "integer", "The row as an editor numbers it; from 1 in Parquet and SQL"),
            Column("key", "text", "The row's ids"),
            Column("column", "text", "The column"),
            Column("value", "text", "The cell"),
        ),
        Column("message", "text", "What is wrong and what to do"),
    ),
    _table(
        "run", "The run itself.", (),
        Column("started_at", "time", "When it started", "UTC"),
        Column("finished_at", "time", "When its tables were complete", "UTC"),
        Column("package_version", "text", "The version of consignflow"),
        Column("format_version", "integer", "The version of this layout"),
        Column("previous_run_id", "text", "The run that changes compares with", nullable=True),
        Column("input_digests", "text",
               "SHA-256 of each input table's values, whatever its format or row order, as JSON"),
        Column("settings", "text", "The settings that bear on the results, as JSON"),
        Column("items", "integer", "Items planned"),
        Column("consignees", "integer", "Consignees planned"),
        Column("lines", "integer", "Lines planned"),
        Column("lines_left_out", "integer", "Rows of lines that were bad or had no demand"),
        Column("scenarios", "integer", "Scenarios, the baseline included"),
        Column("errors", "integer", "Errors that were skipped"),
        Column("warnings", "integer", "Warnings"),
        Column("input_unchanged_since", "time",
               "Start of the first run with this very input, if the previous run had it too",
               "UTC", nullable=True, added_later=True),
        Column("demand_unchanged_since", "time",
               "Start of the first run with these lines and demands, if the previous run had them",
               "UTC", nullable=True, added_later=True),
        *_added(
            Column("history", "text", "How demand_history was read"),
            _money("profit", "Expected profit of the recommended plan"),
            _money("profit_bound", "No plan earns more, whatever its runs and unagreed contracts"),
            Column("as_of", "date", "The date that it planned for"),
            _money("schedule_holding_cost",
                   "What the schedule holds at the consignor beyond the policy's stock, at cost"),
            Column("schedule_stock_value", "number",
                   "The mean value of that stock, at wholesale_price as in consignor_capital",
                   "money"),
            _money("ending_profit",
                   "The part of profit from lines that an event with a factor of 0 ends for good"),
            Column("ending_by", "date", "The first day on which all of those have ended"),
            _money("cost_of_keeping",
                   "What the best plan would earn above the kept one; null if planned afresh"),
            Column("backfill", "boolean", "It was stored without becoming the latest run"),
            Column("stored_tables", "text", "Its other tables with their numbers of rows, as JSON"),
            Column("input_columns", "text", "The columns that each input table gave, as JSON"),
        ),
    ),
)
# fmt: on

OUTPUT_TABLES = {table.name: table for table in _DECLARED}
