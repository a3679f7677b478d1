"""Which tests run: the quick ones by default, and the slow ones too when asked for."""

import pytest

# A test that needs one of these is slow without saying so.
SLOW_FIXTURES = {"prefect_api", "browser"}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked slow")
    parser.addoption(
        "--superset", action="store_true", help="also try the dashboard in a real Apache Superset"
    )
    parser.addoption("--odoo", action="store_true", help="also try the rules in a real Odoo 19")
    parser.addoption("--long", action="store_true", help="also run the tests that take minutes")


def pytest_configure(config):
    config.addinivalue_line("markers", "superset: needs Apache Superset; runs only with --superset")
    config.addinivalue_line("markers", "odoo: needs Odoo 19; runs only with --odoo")
    config.addinivalue_line("markers", "long: too long for CI; runs only with --long")


def _wants_slow_tests(config):
    """Whoever picks tests, by path, name, mark or last failure, gets all that they picked."""
    ways = ("all", "file_or_dir", "keyword", "markexpr", "lf")
    return any(config.getoption(way, None) for way in ways)


def _is_wanted(item, config):
    for optional in ("superset", "odoo", "long"):
        if item.get_closest_marker(optional):
            return config.getoption(optional)
    return _wants_slow_tests(config) or not item.get_closest_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
    config.hook.pytest_deselected(items=[item for item in items if not _is_wanted(item, config)])
    items[:] = [item for item in items if _is_wanted(item, config)]


def pytest_terminal_summary(terminalreporter, config):
    if not _wants_slow_tests(config):
        terminalreporter.write_line("The slow tests were left out; --all runs them too.")
