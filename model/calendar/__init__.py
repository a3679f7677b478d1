"""The calendar model: items share production runs, and consignees have set delivery days."""
