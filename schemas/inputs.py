"""The input tables."""

from dataclasses import replace

from consignflow.schemas.columns import LARGEST_NUMBER, SMALLEST_QUANTITY, Column, Table
from consignflow.schemas.input_rules import (
    CURRENT_POLICY_RULES,
    EVENT_RULES,
    LEAD_TIME_RULES,
    LINE_RULES,
    PARAMETER_RULES,
    SPREAD_RULES,
)
from consignflow.schemas.parameters import PARAMETERS

LARGEST_COUNT = 100_000
"""Most shipments or payments in one cycle, in any input or setting."""

ITEM_ID = Column("item_id", "text", "The item", role="id")
CONSIGNEE_ID = Column("consignee_id", "text", "The consignee", role="id")
LINE_KEY = ("consignee_id", "item_id")
POLICY_COLUMNS = ("shipments", "payments", "run_days", "delivery_days")
"""Those of current_policies that one model or the other needs."""
HISTORY = "demand_history"
OPEN_ORDERS, EVENTS, DEMAND_FORECAST = "open_orders", "events", "demand_forecast"
CONSIGNOR_STOCK, OPEN_RUNS = "consignor_stock", "open_runs"
GOODS_MOVEMENTS, INVOICES = "goods_movements", "invoices"
FIRM_DELIVERIES = "firm_deliveries"
COUNTS = ("stock", CONSIGNOR_STOCK)
"""The tables of stock counts, whose rows may be lots and recounts."""
OF_PERIODS = (HISTORY, DEMAND_FORECAST)
"""The tables whose rows may be totals of weeks or months."""
LISTS = (OPEN_ORDERS, EVENTS, OPEN_RUNS, GOODS_MOVEMENTS, INVOICES, FIRM_DELIVERIES)
"""The tables that list what happens. They may well be empty, and their rows may share a key."""
PRICES = ("wholesale_price", "retail_price")

# fmt: off
CASE = Column("case", "integer",
              "The contract: 1 no delay, 2 payment delayed, 3 shipments delayed, 4 both delayed",
              minimum=1, maximum=4)
SHIPMENTS = Column("shipments", "integer", "Shipments in a production cycle, n",
                   minimum=1, maximum=LARGEST_COUNT)
PAYMENTS = Column("payments", "integer", "Payments in a production cycle, m",
                  minimum=1, maximum=LARGEST_COUNT)
DELAYED_SHIPMENTS = Column("delayed_shipments", "integer",
                           "How many of a cycle's last shipments are delayed, k",
                           maximum=LARGEST_COUNT)
SHIPMENT_SIZE = Column("shipment_size", "number", "Size of one shipment, q", "units",
                       minimum=SMALLEST_QUANTITY)
LEAD_TIME_DAYS = Column("lead_time_days", "number", "Time from dispatch to arrival", "days")
RUN_DAYS = Column("run_days", "number", "Time between the item's production runs, T", "days",
                  minimum=1e-3, maximum=1e6)
DELIVERY_DAYS = Column("delivery_days", "number", "Time between the line's shipments, R", "days",
                       minimum=1e-3, maximum=1e6)
STORAGE_CAPACITY = Column("storage_capacity", "number",
                          "Room that all of the consignee's items share", "space", nullable=True)

_NAME = Column("name", "text", "Name to show in results", nullable=True)
_PARAMETERS = tuple(p.column() for p in PARAMETERS.values() if not p.of_consignee)
_TERMS = tuple(p.column() for p in PARAMETERS.values() if p.of_consignee)
_COUNT_DATE = Column("date", "date", "The day of the count; empty for the planning date",
                     nullable=True, role="date")
_LOT = Column("lot", "text", "The lot, bin or location that was counted", nullable=True)
_EXPIRY = Column("expiry_date", "date", "The lot's last day of sale; empty if it keeps",
                 nullable=True)
_PHI_UNIT = "the parameter's unit, or a fraction if relative"

_DECLARED = (
    Table("items", "One row per item.", ("item_id",), (ITEM_ID, _NAME, *_PARAMETERS),
          optional=True, rules=PARAMETER_RULES),
    Table("lines", "One row per item supplied to a consignee; else those of the history.",
          LINE_KEY,
          (ITEM_ID, CONSIGNEE_ID, *_PARAMETERS), optional=True, rules=LINE_RULES),
    Table("consignees", "One row per consignee.", ("consignee_id",),
          (CONSIGNEE_ID, _NAME, STORAGE_CAPACITY, *_PARAMETERS, *_TERMS), optional=True,
          rules=PARAMETER_RULES),
    Table(
        "lead_times", "One row per part of a consignee's lead time.",
        ("consignee_id", "component"),
        (
            replace(CONSIGNEE_ID, description="The consignee; empty for all that have no rows",
                    nullable=True),
            Column("component", "text", "Name or number of the part"),
            Column("normal_days", "number", "Its length at no extra cost", "days"),
            Column("minimum_days", "number", "Its shortest length", "days"),
            Column("crash_cost_per_day", "number", "Cost of shortening it",
                   "money per day and shipment"),
        ),
        optional=True, rules=LEAD_TIME_RULES,
    ),
    Table(
        "spreads",
        "One row per fuzzy range: the trapezoid (t − phi1, t − phi2, t + phi3, t + phi4) around "
        "a parameter's value t. The most specific row wins: line, item, consignee, everything.",
        ("parameter", "item_id", "consignee_id"),
        (
            Column("parameter", "text", "Name of a fuzzy parameter"),
            replace(ITEM_ID, description="The item; empty for all", nullable=True),
            replace(CONSIGNEE_ID, description="The consignee; empty for all", nullable=True),
            Column("phi1", "number", "Distance down to the lowest value, at most t", _PHI_UNIT),
            Column("phi2", "number", "Distance down to the likely range, at most phi1", _PHI_UNIT),
            Column("phi3", "number", "Distance up to the likely range, at most phi4", _PHI_UNIT),
            Column("phi4", "number", "Distance up to the highest value", _PHI_UNIT),
            Column("relative", "boolean", "Whether the distances are fractions of t; empty is no",
                   nullable=True),
        ),
        optional=True, rules=SPREAD_RULES,
    ),
    Table(
        HISTORY,
        "Past sales, from which demand and prices are estimated. Rows may be invoice lines, or "
        "daily, weekly or monthly totals.",
        (),
        (
            Column("date", "date", "The day of the sale, or any day of the total's period",
                   role="date"),
            replace(ITEM_ID, description="The item; a row without one is passed over"),
            replace(CONSIGNEE_ID, description="The consignee; a row without one is passed over"),
            Column("quantity", "number", "Units sold; negative for a return", "units",
                   minimum=-LARGEST_NUMBER, role="quantity"),
            *(replace(PARAMETERS[name].column(), role="price") for name in PRICES),
            Column("in_stock", "boolean",
                   "False if the line was out of stock in the row's day or period, and quantity "
                   "may then be empty; empty is true", nullable=True),
        ),
        optional=True, rows_are="totals",
    ),
    Table(
        "stock",
        "Stock counts, for the next top-ups on a calendar. A line's latest is used, and its lots "
        "add up.",
        (*LINE_KEY, "date", "lot"),
        (
            _COUNT_DATE, ITEM_ID, CONSIGNEE_ID, _LOT,
            Column("on_hand", "number", "Stock at the consignee", "units", minimum=-LARGEST_NUMBER,
                   role="quantity"),
            Column("on_order", "number", "Stock ordered or on its way; empty is none", "units",
                   nullable=True, role="quantity"),
            _EXPIRY,
        ),
        optional=True, rows_are="counts",
    ),
    Table(
        OPEN_ORDERS,
        "Goods for a consignee that are not in its stock count, on a calendar. Several rows may "
        "share a line and date. For a line with rows here, on_order is not used.",
        (*LINE_KEY, "date"),
        (
            Column("date", "date", "The day of arrival", role="date"), ITEM_ID, CONSIGNEE_ID,
            Column("quantity", "number", "Units that arrive", "units", role="quantity"),
            Column("dispatch_date", "date",
                   "The day on which it leaves the consignor; empty for date less the lead time",
                   nullable=True),
        ),
        optional=True, rows_are="movements",
    ),
    Table(
        FIRM_DELIVERIES,
        "Deliveries that the planner fixes, for a schedule. Each is sent exactly as given, in "
        "place of the line's own delivery of that day.",
        (*LINE_KEY, "date"),
        (
            Column("date", "date", "The day of arrival", role="date"), ITEM_ID, CONSIGNEE_ID,
            Column("quantity", "number", "Units to send; 0 for nothing", "units", role="quantity"),
        ),
        optional=True, rows_are="movements",
    ),
    Table(
        EVENTS,
        "Promotions, closures and delistings, past and planned. Where several apply, their factors "
        "multiply, but rows of one name count once.",
        ("first_date", *LINE_KEY, "name"),
        (
            Column("first_date", "date", "The event's first day", role="first_day"),
            Column("last_date", "date", "Its last day; empty for good", nullable=True,
                   role="last_day"),
            replace(ITEM_ID, description="The item; empty for all", nullable=True),
            replace(CONSIGNEE_ID, description="The consignee; empty for all", nullable=True),
            Column("factor", "number",
                   "Demand during the event, such as 2.5, or 0 for a closure; empty for the "
                   "factor measured in past events of the same name",
                   "multiples of the usual demand", nullable=True, role="factor"),
            Column("name", "text", "Events of one name are taken to be alike", nullable=True),
        ),
        optional=True, rules=EVENT_RULES, rows_are="spans",
    ),
    Table(
        DEMAND_FORECAST,
        "Your own forecast, on a calendar, in daily, weekly or monthly totals. It replaces ours "
        "for the lines and dates that it covers.",
        (*LINE_KEY, "date"),
        (
            Column("date", "date", "The day, or the date or label of the total's period",
                   role="date"),
            ITEM_ID, CONSIGNEE_ID,
            Column("quantity", "number", "Units expected to sell", "units", role="quantity"),
        ),
        optional=True, rows_are="totals",
    ),
    Table(
        CONSIGNOR_STOCK,
        "The consignor's own stock, for a schedule. An item's latest count is used, and its lots "
        "add up. An item with no row is taken to have just enough until its first run.",
        ("item_id", "date", "lot"),
        (
            _COUNT_DATE, ITEM_ID, _LOT,
            Column("on_hand", "number", "Stock that is ready to be dispatched", "units",
                   minimum=-LARGEST_NUMBER, role="quantity"),
            _EXPIRY,
        ),
        optional=True, rows_are="counts",
    ),
    Table(
        OPEN_RUNS,
        "Production runs that are ordered, and whose output is not in consignor_stock, for a "
        "schedule. Several rows may share an item and date.",
        ("item_id", "date"),
        (
            Column("date", "date", "The day on which the output is ready", role="date"), ITEM_ID,
            Column("quantity", "number", "Units that the run makes", "units",
                   role="quantity"),
        ),
        optional=True, rows_are="movements",
    ),
    Table(
        GOODS_MOVEMENTS,
        "Delivery notes, returns and write-offs. With this table the books are kept. Several rows "
        "may share a line and date.",
        (*LINE_KEY, "date"),
        (
            Column("date", "date", "The day on which the goods reach or leave the consignee",
                   role="date"),
            ITEM_ID, CONSIGNEE_ID,
            Column("quantity", "number", "Units moved; without a kind, negative for a return",
                   "units", minimum=-LARGEST_NUMBER, role="quantity"),
            Column("kind", "text", "delivery, return or write_off", nullable=True),
            Column("reference", "text", "The number of the delivery note", nullable=True),
        ),
        optional=True, rows_are="movements",
    ),
    Table(
        INVOICES,
        "What has been billed, for the books. Several rows may share a consignee and period.",
        ("consignee_id", "date"),
        (
            Column("date", "date", "Any day of the period billed", role="date"), CONSIGNEE_ID,
            Column("amount", "number", "The amount without tax; negative for a credit note",
                   "money", minimum=-LARGEST_NUMBER),
        ),
        optional=True, rows_are="movements",
    ),
    Table(
        "current_policies", "One row per policy in use, to be priced against the optimum.",
        (*LINE_KEY, "case"),
        (
            CASE, ITEM_ID, CONSIGNEE_ID, LEAD_TIME_DAYS,
            *(replace(column, nullable=True, description=f"{column.description}; {needed}")
              for column, needed in (
                  (SHIPMENTS, "needed without a calendar"), (PAYMENTS, "needed without a calendar"),
                  (RUN_DAYS, "needed on a calendar"), (DELIVERY_DAYS, "needed on a calendar"))),
            replace(SHIPMENT_SIZE, nullable=True,
                    description="Size of one shipment; empty for the best, given the rest"),
            replace(DELAYED_SHIPMENTS, nullable=True,
                    description="Delayed shipments; empty for 0 in cases 1 and 2, else n − 1"),
        ),
        optional=True, rules=CURRENT_POLICY_RULES,
    ),
)
# fmt: on

INPUT_TABLES = {table.name: table for table in _DECLARED}
