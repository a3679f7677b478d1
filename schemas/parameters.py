"""The model's parameters, which may stand in lines, items, consignees or the defaults."""

from dataclasses import dataclass

from consignflow.schemas.columns import LARGEST_NUMBER, SMALLEST_QUANTITY, Column, Kind


@dataclass(frozen=True)
class Parameter:
    """One input of the model, such as demand or a cost."""

    name: str
    description: str
    unit: str
    symbol: str = ""
    """Its symbol in the source paper; see docs/model.md."""
    fuzzy: bool = False
    """Whether it may have a spread, which makes it a trapezoidal fuzzy number."""
    default: float | None = None
    if_absent: str = ""
    """For the data dictionary: what applies when it is not given and has no `default`."""
    minimum: float = 0.0
    maximum: float = LARGEST_NUMBER
    kind: Kind = "number"
    of_consignee: bool = False
    """Whether it may be given only in consignees or the defaults."""
    on_calendar: bool = False
    """Whether only the calendar model uses it."""
    scalable: bool = True
    """Whether a scenario may multiply it."""

    @property
    def required(self) -> bool:
        return self.default is None and not self.if_absent

    def column(self, *, nullable: bool = True) -> Column:
        """The parameter as a column of a table."""
        return Column(
            self.name, self.kind, self.description, self.unit, nullable, self.minimum, self.maximum
        )


PER_UNIT = "money per unit"
HOLDING = "money per unit and year"
RATE = "fraction a year"
_OF_PRICE = "fraction of wholesale_price a year"

# fmt: off
_DECLARED = (
    Parameter("demand", "Sales of the item at the consignee", "units a year", "d"),
    Parameter("production_rate", "Speed of production, above demand", "units a year", "p",
              if_absent="no limit", minimum=SMALLEST_QUANTITY),
    Parameter("setup_cost", "Cost of starting a production run", "money per setup", "S_v",
              fuzzy=True),
    Parameter("production_cost", "Cost of making a unit", PER_UNIT, "c_pr", fuzzy=True),
    Parameter("material_cost", "Price of raw material", "money per unit of material", "c_p",
              fuzzy=True),
    Parameter("material_units", "Material in one unit", "units of material", "γ", default=1.0),
    Parameter("order_cost", "The consignee's cost of a shipment", "money per shipment", "O_b",
              fuzzy=True),
    Parameter("transaction_cost", "The consignee's cost of a payment", "money per payment", "c_t",
              fuzzy=True),
    Parameter("wholesale_price", "What the consignee pays the consignor", PER_UNIT, "c_b",
              fuzzy=True),
    Parameter("retail_price", "What the consignee sells for", PER_UNIT, "c_c", fuzzy=True),
    Parameter("consignor_holding_cost", "Physical cost of stock at the consignor", HOLDING,
              "h_m^p", fuzzy=True),
    Parameter("consignee_holding_cost", "Physical cost of stock at the consignee", HOLDING,
              "h_r^p", fuzzy=True),
    Parameter("transit_holding_cost", "Physical cost of stock in transit", HOLDING, "h_d^p",
              fuzzy=True),
    Parameter("financial_holding_cost", "The consignor's cost of capital in unpaid stock", HOLDING,
              "h_m^f", fuzzy=True,
              if_absent="wholesale_price, with its spread, × consignor_interest_rate"),
    Parameter("consignor_interest_rate", "Interest that the consignor charges", RATE, "I_v",
              maximum=1.0),
    Parameter("consignee_interest_rate", "Interest that the consignee earns", RATE, "I_b",
              maximum=1.0),
    Parameter("alpha", "Interest-free payment delay", "fraction of the invoice period", "α",
              default=0.0),
    Parameter("beta", "Further payment delay, with interest",
              "fraction of the invoice period plus the free delay", "β", default=0.0),
    Parameter("max_stock", "Most that the consignee may hold of the item", "units", "I_max",
              if_absent="no limit", minimum=SMALLEST_QUANTITY),
    Parameter("pack_size", "Shipments are whole multiples of this", "units",
              if_absent="any size", minimum=SMALLEST_QUANTITY),
    Parameter("unit_space", "Storage taken by one unit", "space per unit", default=1.0),
    Parameter("consignor_holding_rate", "Physical cost of stock at the consignor", _OF_PRICE,
              if_absent="consignor_holding_cost", maximum=100),
    Parameter("consignee_holding_rate", "Physical cost of stock at the consignee", _OF_PRICE,
              if_absent="consignee_holding_cost", maximum=100),
    Parameter("transit_holding_rate", "Physical cost of stock in transit", _OF_PRICE,
              if_absent="transit_holding_cost", maximum=100),
    Parameter("max_cycle_days", "Longest cycle of this item or line", "days",
              if_absent="the setting", minimum=1e-3, maximum=1e6),
    Parameter("weekly_demand_sd", "Standard deviation of a week's demand", "units",
              if_absent="from the history"),
    Parameter("lead_time_days", "Time from dispatch to arrival, where lead_times has none", "days",
              if_absent="from lead_times", of_consignee=True, scalable=False),
    Parameter("agreed_case", "The contract in force, which is then the recommended one", "",
              if_absent="the best", minimum=1, maximum=4, kind="integer", of_consignee=True,
              scalable=False),
    Parameter("delivery_cost", "Cost of a delivery to the consignee, whatever is in it",
              "money per delivery", fuzzy=True, default=0.0, of_consignee=True, on_calendar=True),
    Parameter("invoice_days", "Time between the consignee's invoices", "days", "P", default=30.0,
              minimum=1e-3, maximum=1e4, of_consignee=True, on_calendar=True, scalable=False),
    Parameter("free_days", "Interest-free time to pay an invoice: 30 for net 30", "days",
              if_absent="alpha", maximum=1e4, on_calendar=True, scalable=False),
    Parameter("late_days", "Further time to pay, with interest", "days",
              if_absent="beta", maximum=1e4, on_calendar=True, scalable=False),
    Parameter("fill_rate", "Share of demand to serve from stock, below 1", "fraction",
              if_absent="no safety stock", maximum=1.0, on_calendar=True, scalable=False),
    Parameter("shortage_cost", "Cost of a unit that finds no stock, lost margin included", PER_UNIT,
              fuzzy=True, if_absent="none", on_calendar=True),
    Parameter("production_notice_days", "Time before a new run of the item can start", "days",
              default=0.0, maximum=3650, on_calendar=True, scalable=False),
    Parameter("first_delivery", "Any date on which the consignee is delivered to", "",
              if_absent="a Monday", kind="date", of_consignee=True, on_calendar=True,
              scalable=False),
    Parameter("shrinkage_share", "Share of the missing units' value that the consignee pays",
              "fraction", default=0.0, maximum=1.0, scalable=False),
    Parameter("priority", "The consignee's rank in a shortage; 1 is served first", "",
              if_absent="after those that have one", minimum=1, maximum=1e6, kind="integer",
              of_consignee=True, on_calendar=True, scalable=False),
    Parameter("min_delivery", "A line's delivery is nothing, or at least this", "units",
              if_absent="none", on_calendar=True, scalable=False),
    Parameter("min_run", "A production run makes at least this", "units",
              if_absent="none", on_calendar=True, scalable=False),
    Parameter("shelf_life_days", "Longest time from production to sale", "days",
              if_absent="none", minimum=1, maximum=1e6, on_calendar=True, scalable=False),
)
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in _DECLARED}
FUZZY = tuple(parameter.name for parameter in _DECLARED if parameter.fuzzy)
ON_CALENDAR = tuple(parameter.name for parameter in _DECLARED if parameter.on_calendar)
DRIVERS = (
    *(name for name in FUZZY if name != "shortage_cost"),
    "demand",
    "production_rate",
    "consignor_interest_rate",
    "consignee_interest_rate",
    "alpha",
    "beta",
    "free_days",
    "late_days",
    "shortage_cost",
)
"""The parameters that the sensitivity analysis can vary one at a time."""
PHIS = ("phi1", "phi2", "phi3", "phi4")
"""The columns of a spread: a value t becomes the trapezoid (t − φ₁, t − φ₂, t + φ₃, t + φ₄)."""

_HOLDING_RATES = {
    f"{where}_holding_cost": f"{where}_holding_rate"
    for where in ("consignor", "consignee", "transit")
}
OTHER_WAYS = _HOLDING_RATES | {"alpha": "free_days", "beta": "late_days"}
"""Maps a parameter to an alternative that states the same thing in another unit.

If a line has both, the one from the more specific table wins.
"""
RATES = _HOLDING_RATES | {"financial_holding_cost": "consignor_interest_rate"}
"""Maps a cost to its yearly rate. A cost that is not given is that rate × wholesale_price."""
FIRST_RELEASED = tuple(PARAMETERS)[: list(PARAMETERS).index("unit_space") + 1]
"""The parameters that every stored run has."""
OF_BOOKS = (
    "wholesale_price", "shrinkage_share", "agreed_case", "invoice_days", "free_days", "late_days",
    "alpha", "beta",
)  # fmt: skip
"""The parameters that the consignment books use, under either model."""
