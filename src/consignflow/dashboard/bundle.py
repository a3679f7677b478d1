"""Build Superset's import bundle: a ZIP file of a database, datasets, charts and a dashboard."""

import io
import json
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from uuid import NAMESPACE_URL, uuid5
from zipfile import ZIP_DEFLATED, ZipFile

from consignflow.schemas.parameters import PHIS

Document = dict[str, Any]

_FORMAT_VERSION = "1.0.0"
_PASSWORD_MASK = "X" * 10  # Superset asks for the password when it imports this one
_NO_CACHE = -1  # or some charts could show last night's run beside tonight's
_OTHER_AXES = ("fill_rate", "scale", "shift", "lead_time_days", *PHIS, "consignees", "items")
# By way of JSON, since a warehouse that an earlier release loaded lacks some of these columns.
_HAS_OTHER_AXIS = (
    f"jsonb_exists_any(jsonb_strip_nulls(to_jsonb(scenario)), array{list(_OTHER_AXES)})"
)


@dataclass(frozen=True)
class Bundle:
    """The bytes of the ZIP file, and the UUID under which Superset will show the dashboard."""

    content: bytes
    dashboard_uuid: str


def import_bundle(uri: str, schema: str, *, with_password: bool = False) -> Bundle:
    """Build the dashboard for the views in one schema of a PostgreSQL database.

    Args:
        uri: The postgresql:// URI by which Superset reaches the warehouse.
        schema: The schema with the views.
        with_password: Keep the URI's passwords, for a bundle that is sent and never stored.

    The UUIDs follow from the role, host, database and schema. So a second import replaces the
    dashboard, and another warehouse gets a dashboard of its own.
    """
    address, sqlalchemy_uri = _connection(uri, with_password)
    database_uuid = uuid5(NAMESPACE_URL, f"consignflow:{address}")
    namespace = uuid5(database_uuid, schema)
    documents: dict[str, Document] = {
        "metadata": {"type": "Dashboard"},
        "databases/warehouse": {
            "uuid": str(database_uuid),
            "database_name": f"consignflow {address}",
            "sqlalchemy_uri": sqlalchemy_uri,
            "expose_in_sqllab": False,
            "allow_dml": False,
            "allow_csv_upload": False,
            "extra": {},
        },
    }
    datasets, layout = _definition("datasets"), _definition("charts")
    for name, dataset in datasets.items():
        documents[f"datasets/{name}"] = _dataset(dataset, schema) | {
            # A Superset that keeps its own data in SQLite allows no two datasets of one name.
            "table_name": f"consignflow_{name}_{namespace.hex[:6]}",
            "uuid": str(uuid5(namespace, name)),
            "database_uuid": str(database_uuid),
        }
    charts = [chart for row in layout["rows"] for chart in row["charts"]]
    for number, chart in enumerate(charts, 1):
        chart |= {"number": number, "uuid": str(uuid5(namespace, chart["name"]))}
        documents[f"charts/{number}"] = _chart(chart, layout["defaults"], datasets) | {
            "dataset_uuid": str(uuid5(namespace, chart["dataset"]))
        }
    documents["dashboards/consignflow"] = {
        "uuid": str(namespace),
        "dashboard_title": f"Consignment stock ({schema})",
        "published": True,
        "position": _position(layout["rows"]),
        "metadata": {"cross_filters_enabled": False, "color_scheme": "supersetColors"},
    }
    return Bundle(_zipped(documents), str(namespace))


def _definition(name: str) -> Document:
    return tomllib.loads((files("consignflow.dashboard") / f"{name}.toml").read_text("utf-8"))


def _connection(uri: str, with_password: bool) -> tuple[str, str]:
    """Turn a libpq URI into role@host/database, and into SQLAlchemy's form of the URI."""
    parts = urlsplit(uri, allow_fragments=False)
    options = dict(pair.partition("=")[::2] for pair in parts.query.split("&") if pair)
    options = {unquote(name): value for name, value in options.items()}
    password = options.pop("password", parts.password)
    if not with_password:
        password = password and _PASSWORD_MASK
        options = {
            name: value
            for name, value in options.items()
            if not any(word in name for word in ("password", "secret", "scram"))
        }
    user = options.pop("user", parts.username or "")
    place = parts.netloc.rpartition("@")[2] + parts.path
    login = f"{user}:{quote(unquote(password), safe='')}" if password else user
    # SQLAlchemy reads a plus sign as a space, which libpq does not.
    query = "&".join(f"{name}={quote(unquote(value))}" for name, value in options.items())
    address = f"{unquote(user)}@{options.get('host', '')}{place}"
    return address, f"postgresql+psycopg2://{login and login + '@'}{place}{query and '?' + query}"


def _dataset(dataset: Document, schema: str) -> Document:
    """A virtual dataset, which is a query with declared columns and metrics."""
    quoted_schema = '"' + schema.replace('"', '""') + '"'
    return {
        "schema": schema,
        "sql": dataset["sql"].format(schema=quoted_schema, has_other_axis=_HAS_OTHER_AXIS),
        "cache_timeout": _NO_CACHE,
        "columns": [
            {
                "column_name": column,
                "verbose_name": column.replace("_", " ").capitalize(),
                "type": sql_type,
                "is_dttm": sql_type == "DATE",
            }
            for column, sql_type in dataset["columns"].items()
        ],
        "metrics": [
            {"metric_name": metric, "expression": expression}
            for metric, expression in dataset.get("metrics", {}).items()
        ],
    }


def _chart(chart: Document, defaults: Document, datasets: Document) -> Document:
    params = {"viz_type": chart["type"]} | defaults[chart["type"]] | chart["params"]
    if chart["type"] == "table":
        params["column_config"] = {
            column: {"d3NumberFormat": ",.2~f" if column.endswith("_factor") else ",.0f"}
            for column, sql_type in datasets[chart["dataset"]]["columns"].items()
            if sql_type in ("FLOAT", "BIGINT")
        }
    return {
        "uuid": chart["uuid"],
        "slice_name": chart["name"],
        "description": chart["description"],
        "viz_type": chart["type"],
        "params": params,
    }


def _position(rows: list[Document]) -> Document:
    """Superset's layout: a tree of root, grid, rows and charts, with each node under its id."""
    nodes: Document = {"DASHBOARD_VERSION_KEY": "v2"}

    def add(kind: str, key: str, parents: list[str], **meta: Any) -> list[str]:
        nodes[key] = {"type": kind, "id": key, "parents": parents, "children": [], "meta": meta}
        if parents:
            nodes[parents[-1]]["children"].append(key)
        return [*parents, key]

    grid = add("GRID", "GRID_ID", add("ROOT", "ROOT_ID", []))
    for number, row in enumerate(rows):
        parents = add("ROW", f"ROW-{number}", grid, background="BACKGROUND_TRANSPARENT")
        for chart in row["charts"]:
            add(
                "CHART",
                f"CHART-{chart['number']}",
                parents,
                chartId=chart["number"],
                uuid=chart["uuid"],
                sliceName=chart["name"],
                width=chart["width"],
                height=row["height"],
            )
    return nodes


def _zipped(documents: dict[str, Document]) -> bytes:
    content = io.BytesIO()
    with ZipFile(content, "w", ZIP_DEFLATED) as archive:
        for name, document in documents.items():
            # JSON is also YAML, which Superset expects.
            text = json.dumps(document | {"version": _FORMAT_VERSION}, indent=2, ensure_ascii=False)
            archive.writestr(f"consignflow/{name}.yaml", text)
    return content.getvalue()
