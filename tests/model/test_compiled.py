"""The cache of compiled kernels."""

import shutil
import subprocess
import sys

import pytest

from consignflow.model import compiled

KERNEL = """
from compiled import kernel
from inner import value

@kernel
def outer():
    return value()

print(outer(), "loaded" if outer.stats.cache_hits else "compiled")
"""


@pytest.mark.slow
def test_a_kernel_is_kept_until_a_file_that_it_calls_changes(tmp_path):
    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "outer.py").write_text(KERNEL)

    def run_with(value):
        helper = f"from compiled import helper\nvalue = helper(lambda: {value})"
        (tmp_path / "inner.py").write_text(helper)
        command = [sys.executable, "-B", tmp_path / "outer.py"]
        return subprocess.check_output(command, text=True).strip()

    assert [run_with(value) for value in (1, 1, 2)] == ["1 compiled", "1 loaded", "2 compiled"]
