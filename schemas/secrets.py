"""Where a secret, such as a database's URI, is kept. Settings hold only its name."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

from consignflow.schemas.errors import RunError

_read_block: Callable[[str], str] | None = None


def read_blocks_with(reader: Callable[[str], str]) -> None:
    """Set the function that gives a Secret block's value. It comes from flows/, with Prefect."""
    global _read_block
    _read_block = reader


@dataclass(frozen=True)
class SecretName:
    """An environment variable, or a Prefect Secret block."""

    name: str
    is_block: bool = False

    def __str__(self) -> str:
        """How a message refers to it."""
        return f"the Secret block {self.name}" if self.is_block else f"${self.name}"

    @property
    def setting(self) -> str:
        """The ending of the setting that names it, as in uri_env and uri_block."""
        return "block" if self.is_block else "env"

    def read(self) -> str:
        """Give the secret; empty if the variable is not set.

        Raises:
            UsageError: There is no such block, or no Prefect server to hold one.
            RunError: The server refuses, or, as a TransientError, cannot be reached.
        """
        if not self.is_block:
            return os.environ.get(self.name, "").strip()
        if _read_block is None:
            raise RunError(f"Cannot read {self} here. Use an environment variable instead.")
        return _read_block(self.name).strip()


def secret_named(stem: str, variable: str | None, block: str | None) -> SecretName | None:
    """The secret that a pair of settings names, such as uri_env and uri_block for the stem "uri".

    Raises ValueError if both are given.
    """
    if variable and block:
        raise ValueError(f"give either {stem}_env or {stem}_block, not both")
    name = block or variable
    return SecretName(name, is_block=block is not None) if name else None


# Neither error repeats what was given, which may be the secret itself.
def _checked_variable_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise ValueError("give the name of an environment variable, and put the secret in that")
    return name


def _checked_block_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9-]+", name):
        raise ValueError(
            "give the name of a Prefect Secret block, in small letters, digits and dashes, "
            "and put the secret in that"
        )
    return name


VariableName = Annotated[str, AfterValidator(_checked_variable_name)]
BlockName = Annotated[str, AfterValidator(_checked_block_name)]
