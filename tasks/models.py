"""The models that the pipeline can run, and the one place where a run's model is chosen.

Stages never ask which model they serve: each is handed its part of a `Model`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from consignflow.model.interface import Mathematics
from consignflow.model.paper.mathematics import PaperMathematics
from consignflow.model.paper.records import Rules
from consignflow.schemas.rules import Rule
from consignflow.schemas.settings import Settings
from consignflow.tasks.publish import paper_limits
from consignflow.tasks.report import ModelSections, paper_sections
from consignflow.tasks.validate import ModelChecks, paper_checks


@dataclass(frozen=True)
class Model:
    """All that the pipeline needs to know of a model."""

    checks: ModelChecks
    """Finds the input that it cannot plan."""
    mathematics: Mathematics
    """Solves and prices a batch of consignees."""
    policy_limits: Sequence[Rule]
    """What the audit demands of its policies."""
    report_sections: ModelSections


def choose_model(settings: Settings) -> Model:
    """Give the model that the settings ask for."""
    limits = settings.limits
    rules = Rules(
        float(limits.max_cycle_days),
        limits.max_shipments,
        limits.max_payments,
        settings.planning.delayed_shipments == "best",
    )
    mathematics = PaperMathematics(rules)
    return Model(
        paper_checks, mathematics, paper_limits(rules), partial(paper_sections, mathematics)
    )
