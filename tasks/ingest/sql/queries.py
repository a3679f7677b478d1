"""Read the result of a query as an input table."""

from consignflow.tasks.ingest.columnar.used_columns import raw_table, with_sampler
from consignflow.tasks.ingest.raw import IsKnown, RawTable
from consignflow.tasks.ingest.sql.connections import Databases

_MOST_SAMPLED = 30


def read_query(
    databases: Databases, variable: str, query: str, is_known: IsKnown, *, sampled: bool = False
) -> RawTable:
    """Read the result of a query on the database whose URI is in an environment variable.

    With `sampled`, some cells of the unused columns are fetched too, for `RawTable.sample`.
    """
    query, most_sampled = query.strip().rstrip(";"), _MOST_SAMPLED if sampled else 0
    headers, used, count, samples = databases.fetch(variable, query, is_known, most_sampled)
    raw = raw_table(f"the query on ${variable}", headers, used, count)
    return with_sampler(raw, samples.__getitem__)
