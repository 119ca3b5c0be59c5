import os
import subprocess
import sys

import numpy as np
import pytest

from jaxfdc.numerics.buffers import joined, unset

LENGTH = 1 << 18


def test_memory_serves_again_only_once_its_last_view_is_gone():
    view = unset(LENGTH).reshape(-1, 32)[:5]
    address = view.ctypes.data
    others = [unset(LENGTH) for _ in range(3)]
    assert address not in [other.ctypes.data for other in others]
    del view
    assert unset(np.int64(LENGTH + 7)).ctypes.data == address


def test_parts_are_joined_with_room_to_spare():
    first, second = np.ones((2, 3)), np.full((4, 3), 2.0)
    whole = joined([first, second], 9)
    assert whole.shape == (9, 3)
    np.testing.assert_array_equal(whole[:6], np.vstack([first, second]))


def test_any_array_starts_where_xla_reads_it_in_place():
    for length in (0, 3, LENGTH, 20 * LENGTH, 99 * LENGTH):
        array = unset(length, np.float32)
        assert (array.shape, array.dtype, array.ctypes.data % 64) == ((length,), np.float32, 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_has_memory_of_its_own():
    program = f"""
import os
from jaxfdc.numerics.buffers import unset
array = unset({LENGTH})
array[0] = 1
if not os.fork():
    array[0] = 2
    os._exit(0)
os.wait()
print(array[0])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "1.0"
