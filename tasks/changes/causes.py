"""The causes of a change in profit, in the order in which they are priced.

Each cause is priced with those before it already changed, so what two changes do together counts
for the later one. Volume comes first, as in a price-volume variance analysis: a change in demand
is valued at the earlier prices, and a change in a price at the later demand.
"""

PRICED = (
    "demand", "weekly_demand_sd", "production_rate",
    "retail_price", "wholesale_price",
    "material_cost", "material_units", "production_cost",
    "setup_cost", "order_cost", "delivery_cost", "transaction_cost",
    "consignor_interest_rate", "consignee_interest_rate",
    "consignor_holding_rate", "consignee_holding_rate", "transit_holding_rate",
    "consignor_holding_cost", "consignee_holding_cost", "transit_holding_cost",
    "financial_holding_cost",
    "invoice_days", "free_days", "alpha", "late_days", "beta",
    "fill_rate", "shortage_cost", "pack_size", "max_stock",
    "lead_time_days",
)  # fmt: skip
"""The parameters that bear on the profit of a given policy. The others only limit the choice."""

CAUSES = ("lines_removed", *PRICED, "lines_added", "policy")
