"""Write a published plan as a workbook or CSV, for a planner or an ERP.

- exporting.py: `export_plan`, which joins the steps below.
- stored.py: reads the tables of a published nightly run.
- sheets.py: lays them out for a planner.
- erp.py: lays the order-up-to levels out for Odoo and ERPNext.
- writing.py: writes sheets as .xlsx or .csv.
"""

from consignflow.tasks.export.exporting import export_plan

__all__ = ["export_plan"]
