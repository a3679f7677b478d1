"""What each release offered is still there, unchanged. Optional additions are welcome.

tests/data/releases/COMMIT is never edited. It has what tests/surface.py printed in that release,
and the queries of its docs/dashboards.md. A deliberate change is listed here, with its reason.
"""

import json
import re

import duckdb
import pytest
import surface
from support import OPTIMA, ROOT

from consignflow.schemas.outputs import OUTPUT_TABLES

PINNED = ROOT / "tests" / "data" / "releases"
RELEASES = ("8c8a7d5", "a378bb6", "7fea052")

DELIBERATE_CHANGES = {
    # Three tries gave up before a database had restarted.
    ("8c8a7d5", "settings"): ["/execution/keys/retries/default was 3 and is 7"],
}
# a378bb6 added run.profit, which made this query's `profit` ambiguous. Both are now released.
BROKEN_QUERY = ("8c8a7d5", "Profit from night to night")


def released_surface(release):
    return json.loads((PINNED / release / "surface.json").read_text("utf-8"))


def released_queries(release):
    """The release's documented queries, by their titles."""
    text = (PINNED / release / "queries.sql").read_text("utf-8")
    return dict(re.findall(r"(?ms)^-- (.*?)\n(.*?);$", text))


def breaks(released, current, path=""):
    """Each way in which `current` fails someone who relies on `released`."""
    if not (isinstance(released, dict) and isinstance(current, dict)):
        is_relaxed = path.endswith("/required") and not current
        is_same = released == current or is_relaxed
        return [] if is_same else [f"{path} was {released!r} and is {current!r}"]
    found = []
    for name, value in released.items():
        if name in current:
            found += breaks(value, current[name], f"{path}/{name}")
        else:
            found.append(f"{path}/{name} is gone")
    for name, value in current.items():
        if name not in released and isinstance(value, dict) and value.get("required"):
            found.append(f"{path}/{name} is new and required")
    return found


@pytest.mark.parametrize("part", surface.PARTS)
@pytest.mark.parametrize("release", RELEASES)
def test_the_release_still_holds(release, part):
    found = breaks(released_surface(release)[part], surface.PARTS[part]())
    assert found == DELIBERATE_CHANGES.get((release, part), [])


@pytest.mark.parametrize("release", RELEASES)
def test_a_run_writes_the_released_columns(release, clean_output):
    released = released_surface(release)["result_columns"]
    assert breaks(released, surface.result_columns(clean_output)) == []


def test_a_new_column_of_run_has_a_name_that_no_other_table_has():
    """Users join `run` to any table, and a shared name makes their queries ambiguous."""
    names = {name: {c.name for c in table.columns} for name, table in OUTPUT_TABLES.items()}
    new = names.pop("run") - set(released_surface(RELEASES[-1])["result_columns"]["run.parquet"])
    assert {table: new & columns for table, columns in names.items() if new & columns} == {}


def near(profit):
    return pytest.approx(profit, abs=3e-3)


# For each query on the paper's example: what to take from its answer, and what that must be.
# The figures are those of test_docs.py: the optima by enumeration, and the paper's own policies.
ANSWERS = {
    "What the plan earns, by contract": (
        lambda answer: answer.select("contract", "consignees", "profit").rows(),
        [("payment delayed", 3, near(OPTIMA[1]))],
    ),
    "What to ship": (lambda answer: answer["lead_time_days"].to_list(), [28] * 6 + [49] * 3),
    "Where current policies lose most": (
        lambda answer: answer["gain"].sum(),
        near(sum(OPTIMA[:2]) - 19096.847 - 19755.967),
    ),
    "Who gains from other payment terms": (
        lambda answer: answer.row(0)[:4],
        (0.5, 0.3, 3, near(21444.808)),
    ),
    "Which inputs matter most": (
        lambda answer: (answer.height, answer["parameter"][0]),
        (17, "retail_price"),
    ),
    "Profit from night to night": (lambda answer: answer["profit"].to_list(), [near(OPTIMA[1])]),
}


@pytest.mark.parametrize("title", ANSWERS)
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_query_gives_the_right_answer(release, title, clean_output, monkeypatch):
    monkeypatch.chdir(clean_output)
    queries = released_queries(release)
    assert queries.keys() == ANSWERS.keys()
    take, expected = ANSWERS[title]
    with duckdb.connect() as database:
        if (release, title) == BROKEN_QUERY:
            with pytest.raises(duckdb.BinderException, match=r'Ambiguous .* "profit"'):
                database.sql(queries[title])
        else:
            assert take(database.sql(queries[title]).pl()) == expected


OPTIONAL, REQUIRED = {"required": False, "default": 1}, {"required": True}


@pytest.mark.parametrize(
    ("released", "current", "expected"),
    [
        ({"a": OPTIONAL}, {"a": OPTIONAL, "b": OPTIONAL}, []),
        ({"a": REQUIRED}, {"a": OPTIONAL}, []),
        ({"a": OPTIONAL}, {}, ["/a is gone"]),
        ({"a": OPTIONAL}, {"a": OPTIONAL | {"default": 2}}, ["/a/default was 1 and is 2"]),
        ({"a": OPTIONAL}, {"a": OPTIONAL | REQUIRED}, ["/a/required was False and is True"]),
        ({}, {"b": REQUIRED}, ["/b is new and required"]),
    ],
)
def test_what_counts_as_a_break(released, current, expected):
    assert breaks(released, current) == expected
