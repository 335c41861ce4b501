import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from interfaces.grids import union

GRIDS = st.lists(st.integers(-5, 5).map(lambda whole: whole / 2))


@given(GRIDS, GRIDS)
def test_a_union_holds_each_value_once_and_in_order(first, second):
    assert union(first, second).tolist() == sorted({*first, *second})


def test_a_union_of_indices_can_index():
    assert np.arange(10, 15)[union(np.array([4, 1]), np.array([1, 0]))].tolist() == [10, 11, 14]
