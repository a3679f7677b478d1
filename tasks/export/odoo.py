"""The order-up-to levels, laid out as Odoo's reordering rules (stock.warehouse.orderpoint).

When a location's forecast stock is below a rule's minimum, Odoo requests what it lacks of the
maximum, in whole packs. The rounding is that of stock_orderpoint.py in each version's source.
"""

import re

import numpy as np
import polars as pl

from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import counted, printable
from consignflow.tasks.export.erp import MARGIN_UNITS, import_sheet
from consignflow.tasks.export.sheets import Sheet

_SHEET = "Reordering rules"
_PLACEHOLDER = "{consignee_id}"
_USUAL_LOCATION = f"'{_PLACEHOLDER}/Stock'"
_OLDEST_VERSION = 14
_ROUNDING_DOWN = 18
"""The one major version that rounds down. That began in 17.2 (odoo/odoo#141480), after 17.0."""
_SHORT_NAME_LENGTH = 5
_PACKS_AS_UNITS_SINCE = 19
_NEWEST_VERSION = 19


def odoo_sheet(
    lines: pl.DataFrame, *, odoo_version: int | None = None, odoo_location: str | None = None
) -> tuple[Sheet, list[str]]:
    """Lay the rows of `erp.levels` out as reordering rules, and give notes for the user.

    Args:
        lines: Each line's levels and pack.
        odoo_version: The major version of the Odoo that will import the file.
        odoo_location: The full name of a consignee's stock location, in which {consignee_id}
            stands for its id. Without this and the version, the file is that of the first release.

    Raises:
        UsageError: Only one of the two is given, or one cannot be used.
    """
    if odoo_version is None and odoo_location is None:
        return _versionless_sheet(lines)
    if odoo_version is None or odoo_location is None:
        raise UsageError(
            "Give both --odoo-version and --odoo-location, such as --odoo-version 19 "
            f"--odoo-location {_USUAL_LOCATION}."
        )
    if odoo_version < _OLDEST_VERSION:
        raise UsageError(
            f"There is no layout for Odoo {odoo_version}. Give --odoo-version {_OLDEST_VERSION} "
            "or later."
        )
    warehouse, location = _places(odoo_location, lines["consignee_id"].unique().sort().to_list())
    level = pl.col("level")
    rules = lines.select(
        id=pl.format(
            "consignflow_{}__{}", _escaped(lines["item_id"]), _escaped(lines["consignee_id"])
        ),
        product_id="item_id",
        warehouse_id=pl.col("consignee_id").replace(warehouse),
        location_id=pl.col("consignee_id").replace(location),
        product_min_qty=level,
        product_max_qty=_with_headroom(level) if odoo_version == _ROUNDING_DOWN else level,
    )
    if odoo_version < _PACKS_AS_UNITS_SINCE:
        rules, notes = rules.with_columns(qty_multiple=lines["pack"]), []
    else:
        units = {pack: _unit_name(pack) for pack in lines["pack"].unique().sort() if pack != 1}
        names = lines["pack"].replace_strict(units, default=None, return_dtype=pl.String)
        rules, notes = rules.with_columns(replenishment_uom_id=names), _notes_on_units(units)
    notes += _notes_on_short_names(set(warehouse.values())) + _notes_on_version(odoo_version)
    return import_sheet(_SHEET, rules), notes


def _versionless_sheet(lines: pl.DataFrame) -> tuple[Sheet, list[str]]:
    """Keep the released columns and values, on which users' own scripts may rest."""
    rules = lines.select(
        product_id="item_id",
        location_id="consignee_id",
        product_min_qty="policy_level",
        product_max_qty=_with_headroom(pl.col("policy_level")),
        qty_multiple="pack",
    )
    return import_sheet(_SHEET, rules), [
        "Give both --odoo-version and --odoo-location, such as --odoo-version 19 --odoo-location "
        f"{_USUAL_LOCATION}. Without them Odoo may reject this file or request the wrong "
        "quantities, and its levels are the yearly ones: they ignore the season, and that a line "
        "has stopped selling."
    ]


def _with_headroom(level: pl.Expr) -> pl.Expr:
    """Give the maximum at which an order rounded down to packs is the shortfall rounded up.

    For a whole shortfall n and pack p, floor((n + p - 1) / p) = ceil(n / p).
    """
    pack = pl.col("pack")
    step = pl.when(pack == pack.floor()).then(1.0).otherwise(pack.clip(0, MARGIN_UNITS))
    return pl.when(level > 0).then((level + pack - step).round(6)).otherwise(0.0)


def _escaped(ids: pl.Series) -> pl.Expr:
    """Spell ids for an external id, in which Odoo allows no space and a dot names a module.

    Each byte but ASCII letters and digits becomes _ and two hex digits. Two ids joined by __ can
    thus be read back in one way only, and so no two lines share an external id.
    """

    def spelled(text: str) -> str:
        return re.sub(rb"[^A-Za-z0-9]", lambda byte: b"_%02x" % byte[0][0], text.encode()).decode()

    return pl.col(ids.name).replace({text: spelled(text) for text in ids.unique()})


def _places(template: str, consignees: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Give each consignee's warehouse and location. A location's name begins with its warehouse."""

    def refusal(fault: str) -> UsageError:
        return UsageError(
            f"--odoo-location {printable(template, 80)} {fault}. Give the stock location's full "
            f"name in Odoo, with {_PLACEHOLDER} for the consignee, such as {_USUAL_LOCATION}."
        )

    if re.search("[{}]", template.replace(_PLACEHOLDER, "")):
        raise refusal(f"has braces other than those of {_PLACEHOLDER}")
    if any(not part or part != part.strip() for part in template.split("/")):
        raise refusal("has a part that is empty, or begins or ends with a space")
    if _PLACEHOLDER not in template and len(consignees) > 1:
        raise refusal("would put all consignees' rules on one location")
    locations = {key: template.replace(_PLACEHOLDER, key) for key in consignees}
    if "/" in template:
        first = template.partition("/")[0]
        return {key: first.replace(_PLACEHOLDER, key) for key in consignees}, locations
    # The consignees' ids may themselves be full names of locations.
    if any("/" not in location for location in locations.values()):
        raise refusal("names a warehouse and no location in it; a rule there requests nothing")
    return {key: location.partition("/")[0] for key, location in locations.items()}, locations


def _unit_name(pack: float) -> str:
    """Name a pack as Odoo names its own "Pack of 6"."""
    return f"Pack of {np.format_float_positional(pack, trim='-')}"


def _notes_on_units(units: dict[float, str]) -> list[str]:
    if not units:
        return []
    names = ", ".join(f'"{name}"' for name in units.values())
    return [
        "Before the import, these units must exist in Odoo (Units & Packagings), each holding "
        f"that many of its products' own unit: {names}."
    ]


def _notes_on_short_names(warehouses: set[str]) -> list[str]:
    too_long = sorted(name for name in warehouses if len(name) > _SHORT_NAME_LENGTH)
    if not too_long:
        return []
    return [
        "Odoo names a warehouse's top location after its short name, which holds only "
        f"{_SHORT_NAME_LENGTH} characters. This file has {counted(len(too_long), 'longer name')}, "
        f"such as {printable(too_long[0], 60)}. Before the import, give each of those top "
        "locations its name in the file (Inventory, Configuration, Locations)."
    ]


def _notes_on_version(version: int) -> list[str]:
    if version == _ROUNDING_DOWN - 1:
        return [
            "This file is for Odoo 17.0, which rounds a request up to whole packs. Odoo Online's "
            "17.2 and later round down: give --odoo-version 18 for those."
        ]
    if version == _ROUNDING_DOWN:
        return [
            f"Odoo {version} rounds a request down to whole packs, so the maximum is almost a pack "
            "above the minimum. That follows its source and has not been tried: import into a "
            "test database first."
        ]
    if version > _NEWEST_VERSION:
        return [
            f"This is the layout of Odoo {_NEWEST_VERSION}, and has not been tried in {version}: "
            "import into a test database first."
        ]
    return []
