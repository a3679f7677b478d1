"""The dashboard for Apache Superset, on the views of a PostgreSQL warehouse."""

from consignflow.dashboard.delivery import deliver_dashboard

__all__ = ["deliver_dashboard"]
