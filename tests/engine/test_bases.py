"""The functions of one column, of which the working model and the sieve are made."""

import gc
import weakref

import numpy as np
import pytest

from tlframe.data.columns import Column
from tlframe.nuisance.bases import basis_of

CODES = np.random.default_rng(0).choice(6, 600, p=[0.1, 0.4, 0.05, 0.25, 0.15, 0.05]) * 1.0


def functions(column):
    basis = basis_of(column)
    return np.array([basis.table(k)[basis.codes(column.values)] for k in range(basis.size)])


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("categorical", [False, True])
def test_with_a_constant_they_span_every_function_of_a_discrete_column(categorical, missing):
    values = np.where(missing & (np.arange(600) < 30), np.nan, CODES)
    found = functions(Column("x", values, categorical))
    assert len(found) + 1 == np.linalg.matrix_rank([np.ones(600), *found]) == 6 + missing


def test_the_commonest_level_is_the_reference_and_the_next_comes_first():
    found = functions(Column("x", CODES, categorical=True))
    assert not found[:, CODES == 1].any()
    np.testing.assert_array_equal(found[0], CODES == 3)


def test_a_basis_is_made_once_and_keeps_no_table_alive():
    column = Column("x", CODES)
    assert basis_of(column) is basis_of(column)
    left = weakref.ref(column)
    del column
    gc.collect()
    assert left() is None
