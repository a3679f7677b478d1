"""What a user does in Odoo 19, as a script for `odoo shell`; test_real_odoo.py runs it.

It sets up the stores, imports the rules twice and runs the scheduler. The folder that TRIAL_FOLDER
names has trial.json and the files to import, and gets found.json. Nothing is committed.
"""

import json
import os
from pathlib import Path

env = globals()["env"]  # the shell provides it
folder = Path(os.environ["TRIAL_FOLDER"])
trial = json.loads((folder / "trial.json").read_text("utf-8"))
rules = env["stock.warehouse.orderpoint"]


def set_up():
    """Each store is a warehouse that the consignor's own resupplies."""
    own = env["stock.warehouse"].search([], limit=1)
    for name, units in trial["units"].items():
        if not env["uom.uom"].search([("name", "=", name)]):
            single = env.ref("uom.product_uom_unit").id
            env["uom.uom"].create(
                {"name": name, "relative_factor": units, "relative_uom_id": single}
            )
    stores, products = {}, {}
    for store in sorted({store for store, _, _ in trial["stock"]}):
        stores[store] = env["stock.warehouse"].create(
            {"name": store, "code": store, "resupply_wh_ids": [(4, own.id)]}
        )
    routes = [route.id for store in stores.values() for route in store.resupply_route_ids]
    for item in sorted({item for _, item, _ in trial["stock"]}):
        products[item] = env["product.product"].create(
            {"name": f"Item {item}", "default_code": item, "is_storable": True, "route_ids": routes}
        )
    for store, item, units in trial["stock"]:
        if units:
            env["stock.quant"]._update_available_quantity(
                products[item], stores[store].lot_stock_id, units
            )


def imported(name):
    """Import a file with the columns matched as Odoo proposes, and give the rules that result."""
    wizard = env["base_import.import"].create(
        {"res_model": rules._name, "file": (folder / name).read_bytes(), "file_name": name}
    )
    preview = wizard.parse_preview({"has_headers": True, "quoting": '"'})
    assert "error" not in preview, preview
    fields = ["/".join(preview["matches"][at]) for at in range(len(preview["headers"]))]
    outcome = wizard.execute_import(fields, preview["headers"], preview["options"])
    env.invalidate_all()
    return {
        "messages": [message["message"] for message in outcome["messages"]],
        "rules": {
            rule.id: [
                rule.location_id.complete_name,
                rule.product_id.default_code,
                rule.product_min_qty,
            ]
            for rule in rules.search([])
        },
    }


def requested():
    env["stock.rule"].run_scheduler()
    moves = env["stock.move"].search([("location_dest_id.usage", "=", "internal")])
    return [
        [move.location_dest_id.complete_name, move.product_id.default_code, move.product_qty]
        for move in moves
    ]


set_up()
found = {"imports": [imported(name) for name in trial["files"]], "requests": requested()}
(folder / "found.json").write_text(json.dumps(found), "utf-8")
