"""What the pipeline hands to an engine: a stage, and the parts of one that fans out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Stage(Generic[P, T]):
    """One step of the pipeline. Under Prefect it is a task, and each call or part a task run.

    In Prefect's graph it depends on every earlier stage that has no successor yet. If it
    `continues` a stage, it depends on that one alone.
    """

    name: str
    """The task's name in Prefect."""
    function: Callable[P, T]
    activity: str
    """What the log and the progress bar show while it runs; empty to go on showing the last."""
    retried: bool = False
    """Whether `Runner.step` repeats it after a TransientError. It must then be idempotent."""
    continues: "Stage[..., Any] | None" = None
    """An earlier fan-out. Each part of this stage depends only on its own batch of that one."""


@dataclass(frozen=True)
class Part:
    """One call of a stage's function in a fan-out."""

    arguments: tuple[Any, ...]
    label: str = ""
    """What it covers, such as its consignees, for the name of its task run."""
    batch: int | None = None
    """Identifies its batch. By this, `Stage.continues` pairs the parts of two stages."""
