"""Small blocks for the tests of the kernels."""

import numpy as np
import pytest
from hypothesis import strategies as st

from ebmc_cli.data.block import Block, offsets
from ebmc_cli.engine import kernel

seeds = st.integers(0, 2**32)


def block_of(table, dtype=float):
    """The entries of an array that are not zero."""
    rows, items = np.nonzero(table)
    indptr = offsets((table != 0).sum(axis=1))
    return Block(indptr, items.astype(np.int32), table[rows, items].astype(dtype))


def random_block(generator, rows, items):
    """Rows of every density, from empty to full."""
    seen = generator.random((rows, items)) < generator.uniform(-0.1, 1.1, (rows, 1))
    return block_of(seen).with_values(generator.normal(size=seen.sum()))


def require_c_kernel():
    if not kernel.native:
        pytest.skip("NumPy checks its own bounds")
