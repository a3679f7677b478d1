"""Turn a sales history into each line's demand, its variation and its prices."""

from consignflow.tasks.estimate.estimating import estimate

__all__ = ["estimate"]
