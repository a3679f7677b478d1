"""The dashboard's import bundle, without Superset."""

import json
from zipfile import ZipFile

import pytest
from support import invoke


@pytest.fixture
def write(tmp_path, monkeypatch):
    def written(uri, settings='[warehouse]\nuri_env = "WAREHOUSE_URI"\nschema = "plans"'):
        monkeypatch.setenv("WAREHOUSE_URI", uri)
        (tmp_path / "consignflow.toml").write_text(settings)
        return invoke("dashboard", tmp_path / "d.zip", "--config", tmp_path / "consignflow.toml")

    return written


@pytest.mark.parametrize(
    "uri",
    [
        "postgresql://reader:s3cret%2F@127.0.0.1:5433/dw?sslmode=require",
        "postgresql+psycopg2://reader:s3cret@127.0.0.1:5433/dw?sslmode=require",
        "postgres://reader@127.0.0.1:5433/dw?password=s3cret&sslmode=require&sslpassword=s3cret",
    ],
)
def test_the_bundle_is_whole_and_has_no_password(write, tmp_path, uri):
    result = write(uri)
    assert result.exit_code == 0, result.output
    with ZipFile(tmp_path / "d.zip") as archive:
        texts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert "s3cret" not in result.output + "".join(texts.values())
    [database], datasets, charts, [dashboard] = (
        [json.loads(text) for name, text in texts.items() if f"/{kind}/" in name]
        for kind in ("databases", "datasets", "charts", "dashboards")
    )
    masked = "postgresql+psycopg2://reader:XXXXXXXXXX@127.0.0.1:5433/dw?sslmode=require"
    assert database["sqlalchemy_uri"] == masked
    assert all('from "plans".' in dataset["sql"] for dataset in datasets)
    assert {chart["dataset_uuid"] for chart in charts} == {dataset["uuid"] for dataset in datasets}
    placed = [node["meta"]["uuid"] for key, node in dashboard["position"].items() if "CHART" in key]
    assert placed == [chart["uuid"] for chart in charts]
    tables = [chart["params"] for chart in charts if chart["viz_type"] == "table"]
    assert {table["allow_render_html"] for table in tables} == {False}


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (("",), "Set the environment variable WAREHOUSE_URI"),
        (("sqlite:///plans.db",), "needs PostgreSQL"),
        (("postgresql://reader:a/s3cret@127.0.0.1/dw",), "Percent-encode"),
        (("postgresql://127.0.0.1/dw", ""), "[warehouse]"),
    ],
)
def test_a_warehouse_that_cannot_be_shown_is_refused(write, tmp_path, arguments, remedy):
    result = write(*arguments)
    assert result.exit_code == 2
    assert remedy in result.output
    assert "s3cret" not in result.output
    assert not (tmp_path / "d.zip").exists()
