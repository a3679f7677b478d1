"""Where a secret, such as a database's URI, is kept. Settings hold only its name."""

import os
from dataclasses import dataclass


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
        """Give the secret; empty if it is not set."""
        return os.environ.get(self.name, "").strip()
