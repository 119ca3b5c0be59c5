from pathlib import Path

import pytest

from jaxfdc.io.pace import map_pieces
from jaxfdc.io.pieces import Piece


@pytest.mark.parametrize("count", [0, 1, 17, 150])
@pytest.mark.parametrize("size", [0, 1_000, 10**7])
def test_every_piece_is_read_once_and_in_order(count, size):
    pieces = [Piece(Path(f"{index}.csv"), size) for index in range(count)]
    assert list(map_pieces(lambda piece: piece, pieces)) == pieces
