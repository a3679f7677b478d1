"""The `[sources.*]` settings: where an input table comes from."""

from pydantic import BaseModel, ConfigDict


class Source(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    path: str | None = None
    uri_env: str | None = None
    query: str | None = None
    columns: dict[str, str] = {}
