"""Write a published plan as a workbook or CSV, for a planner or an ERP.

- exporting.py: `export_plan`, which joins the steps below.
- stored.py: reads the tables of a published nightly run.
- sheets.py: lays them out for a planner; load_list.py gathers the load list's rows.
- sharing.py: cuts those sheets down to what a consignee may see.
- statement/: one consignee's statement for one period, to send to them.
- erp.py: finds the order-up-to levels for an ERP, and lays them out for ERPNext.
- odoo.py: lays them out for each version of Odoo.
- writing.py: writes sheets as .xlsx or .csv; printing.py sets up the printed pages.
"""

from consignflow.tasks.export.exporting import ExportOptions, export_plan

__all__ = ["ExportOptions", "export_plan"]
