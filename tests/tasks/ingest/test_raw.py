"""What the readers take for a number, when they tell data from headers."""

import pytest

from consignflow.tasks.ingest.raw import looks_numeric


@pytest.mark.parametrize("guard", ["'", "’"])
def test_a_guarding_apostrophe_leaves_a_number_a_number(guard):
    cells = ["12", "-3.5", "", "item"]
    assert [looks_numeric(guard + cell) for cell in cells] == [True, True, False, False]
