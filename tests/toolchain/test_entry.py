"""A kernel is entered with no dispatcher, so its own entry must refuse what it would misread."""

import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

from guidance.kernels.nodes import describe
from guidance.kernels.records import NODE_WIDTH, WORLD
from guidance.kernels.residuals import violations
from guidance.toolchain.linking import is_supported

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

VALUES, STARTS = np.array([-2.0, -1.0, 3.0, 0.5]), np.array([0, 1])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


MISFITS = {
    "integers of the same size": np.array([-2, -1, 3, 1]),
    "single precision": VALUES.astype(np.float32),
    "objects": VALUES.astype(object),
    "the other byte order": VALUES.astype(VALUES.dtype.newbyteorder()),
    "every other entry": VALUES.repeat(2)[::2],
    "unaligned": np.zeros(33, np.uint8)[1:].view(float),
    "a matrix": VALUES[None],
    "no dimension": np.array(1.0),
    "read-only": read_only(VALUES),
    "a list": VALUES.tolist(),
    "a number": 1.0,
    "nothing": None,
}


@pytest.mark.parametrize("misfit", MISFITS.values(), ids=MISFITS)
def test_an_array_of_another_kind_is_refused(misfit):
    with pytest.raises(TypeError):
        violations(misfit, STARTS, 1)


def test_an_array_that_has_been_through_a_pickle_or_is_of_a_subclass_is_taken():
    for values in (VALUES, pickle.loads(pickle.dumps(VALUES)), VALUES.view(np.recarray)):
        assert violations(values, STARTS, 1).tolist() == [2.0, 3.0]


@pytest.mark.parametrize(
    "world",
    [
        WORLD._replace(wind=np.zeros((3, 2)).T),
        WORLD._replace(normal=(0.0, 1.0)),
        WORLD._replace(j2=None),
        WORLD[:2],
        np.zeros(len(WORLD)),
    ],
    ids=["transposed", "a short vector", "no number", "too few fields", "no record"],
)
def test_a_record_is_checked_field_by_field(world):
    assert len(describe(WORLD, np.zeros((0, NODE_WIDTH)), 0)) == 3
    with pytest.raises((TypeError, ValueError)):
        describe(world, np.zeros((0, NODE_WIDTH)), 0)


def test_a_call_keeps_no_hold_on_its_arguments_or_its_result():
    before = sys.getrefcount(VALUES)
    result, unshared = violations(VALUES, STARTS, 1), np.zeros(2)
    assert sys.getrefcount(VALUES) == before
    assert sys.getrefcount(result) == sys.getrefcount(unshared)


def test_a_function_that_a_user_compiles_afterwards_still_takes_any_array():
    assert numba.njit(lambda values: values[1])(read_only(VALUES)[::2]) == 3.0


def test_planning_and_the_convex_law_import_no_numba():
    command = "import sys, guidance.planner, guidance.laws.convex; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", command], timeout=300).returncode == (not is_supported())
