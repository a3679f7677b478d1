"""Decorators that compile the inner loops to machine code with numba.

A *kernel* is a compiled function that Python calls. It cannot allocate memory, so its caller passes
in arrays for its results and its working space.
"""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives infinity, as the closed forms expect. No fastmath: results must not
# depend on the processor that a batch lands on.
# Kernels allocate nothing, so they need no reference counts either.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# Every model's line begins with the same fields, so numba rightly reuses the shared helpers.
warnings.filterwarnings(
    "ignore", r"(?s).*considered a subtype of", numba.NumbaExperimentalFeatureWarning
)

_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile a function that Python calls: it releases the GIL and is cached on disk."""
    # numba notices changes only to the kernel's own file, so an upgrade could keep an old solver.
    # It names the cache after the function.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # No folder is writable, as in many containers: compile in every process instead.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a function that only kernels call. Having no Python wrapper saves compile time."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a helper into its callers, for loops where a call would cost more than its work."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
