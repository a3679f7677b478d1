"""The settings of `[warehouse]`."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from consignflow.schemas.secrets import BlockName, SecretName, VariableName, secret_named
from consignflow.schemas.section import Count, Section

NOT_LOADED = "The run is published, but the warehouse is not loaded"
"""Begins the note on an error that stopped a load. The alert's title follows from it."""

_LONGEST_NAME_BYTES = 63  # PostgreSQL would cut a longer name short without an error


class Warehouse(Section):
    uri_env: VariableName = Field(
        "WAREHOUSE_URI",
        description="Name of the environment variable that holds a postgresql://, duckdb:/// or "
        "sqlite:/// URI",
    )
    uri_block: BlockName | None = Field(
        None, description="Name of a Prefect Secret block that holds it, instead of uri_env"
    )
    # pydantic's models have a method of this name.
    schema_name: str = Field(
        "consignflow", alias="schema", description="Where the tables go; SQLite has no schemas"
    )
    keep_runs: Count | None = Field(
        None, description="Delete all but this many of the newest runs from the warehouse"
    )

    @property
    def secret(self) -> SecretName:
        """Where its URI is kept."""
        return SecretName(self.uri_block or self.uri_env, is_block=self.uri_block is not None)

    @model_validator(mode="after")
    def _has_one_secret(self) -> Self:
        if "uri_env" in self.model_fields_set:
            secret_named("uri", self.uri_env, self.uri_block)
        return self

    @field_validator("schema_name")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        if not (name.strip() and name.isprintable() and len(name.encode()) <= _LONGEST_NAME_BYTES):
            raise ValueError(f"give a printable name of 1 to {_LONGEST_NAME_BYTES} bytes")
        return name
