"""A flight in the caller's process leaves the garbage collector as it found it."""

import gc

import pytest

from interfaces.garbage import rare_collections


@pytest.mark.parametrize(("own", "meanwhile"), [(700, 50_000), (10**6, 10**6), (0, 0)])
def test_collections_are_never_made_more_frequent_and_are_restored_after_an_error(own, meanwhile):
    before = gc.get_threshold()
    gc.set_threshold(own)
    try:
        with pytest.raises(KeyError), rare_collections():
            assert gc.get_threshold()[0] == meanwhile
            raise KeyError
        assert gc.get_threshold() == (own, *before[1:])
    finally:
        gc.set_threshold(*before)
