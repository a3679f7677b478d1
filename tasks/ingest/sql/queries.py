"""Read the result of a query as an input table."""

from consignflow.schemas.secrets import SecretName
from consignflow.tasks.ingest.columnar.used_columns import raw_table, with_sampler
from consignflow.tasks.ingest.raw import IsKnown, RawTable
from consignflow.tasks.ingest.sql.connections import Databases

_MOST_SAMPLED = 30


def read_query(
    databases: Databases,
    secret: SecretName,
    query: str,
    is_known: IsKnown,
    *,
    sampled: bool = False,
) -> RawTable:
    """Read the result of a query on the database whose URI is kept in `secret`.

    With `sampled`, some cells of the unused columns are fetched too, for `RawTable.sample`.
    """
    query, most_sampled = query.strip().rstrip(";"), _MOST_SAMPLED if sampled else 0
    headers, used, count, samples = databases.fetch(secret, query, is_known, most_sampled)
    raw = raw_table(f"the query on {secret}", headers, used, count)
    return with_sampler(raw, samples.__getitem__)
