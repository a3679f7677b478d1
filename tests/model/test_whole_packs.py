"""Rounding a schedule's quantities to packs. Expected values are by hand."""

import numpy as np
import pytest

from consignflow.model.supply.records import rounded_down, rounded_up


@pytest.mark.filterwarnings("error")
def test_an_infinite_need_without_packs_raises_no_numpy_warning():
    units, pack = np.array([-np.inf, 7.5, 7.5]), np.array([0.0, 0.0, 6.0])
    assert rounded_up(units, pack).tolist() == [0, 7.5, 12]
    assert rounded_down(units, pack).tolist() == [0, 7.5, 6]
