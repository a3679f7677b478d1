"""The sheets that a consignee may be sent: their own stock and deliveries, and no money.

Sheets, columns and exceptions are allowed by name, so that whatever the planner's workbook gains
later stays private until it is listed here.
"""

from dataclasses import replace

import polars as pl

from consignflow.tasks.export.sheets import Sheet

_LINE = ("consignee_id", "consignee_name", "item_id", "item_name")
_DELIVERY = ("dispatch_date", "date", "quantity", "kind")
# fmt: off
SHARED_COLUMNS = {
    # Not the contract or its payments, which may not have been offered yet.
    "plan": (*_LINE, "demand", "delivery_days", "order_up_to", "shipment_size", "safety_stock",
             "reorder_point", "expected_fill_rate", "pack_size", "lead_time_days", "peak_stock"),
    "top-ups": (*_LINE, *_DELIVERY, "runs_out_first", "on_hand", "on_order", "order_up_to"),
    "exceptions": (*_LINE, "kind", "date", "units", "message"),
    "load-list": (*_LINE, *_DELIVERY, "packs", "pack_size", "mark", "loaded"),
}
# fmt: on
# The planner's messages speak of the consignor's stock and of other consignees.
_MESSAGES = {
    "runs_out": "The stock is expected to run out on this date.",
    "cut_to_fit": "A delivery is cut to fit the room that there is.",
    "count_needed": "There is stock on record, but nothing sells. Please count it.",
    "excess": "There is more stock than the coming weeks need.",
    "not_selling": "The item has stopped selling, and no more is sent.",
}


def to_share(key: str, sheet: Sheet) -> Sheet:
    """Cut one consignee's sheet, one of SHARED_COLUMNS, down to what they may see."""
    fields = [field for field in sheet.fields if field.column in SHARED_COLUMNS[key]]
    rows = sheet.rows.select(field.column for field in fields)
    if key == "exceptions":
        kind = pl.col("kind")
        rows = (
            rows.filter(kind.is_in(list(_MESSAGES)))
            .with_columns(message=kind.replace(_MESSAGES))
            .sort("date", "item_id", "kind")  # the planner's order is by value
        )
    return replace(sheet, fields=fields, rows=rows, page_key=())
