"""Write a published plan as a workbook or CSV, for a planner or an ERP."""

from consignflow.tasks.export.exporting import export_plan

__all__ = ["export_plan"]
