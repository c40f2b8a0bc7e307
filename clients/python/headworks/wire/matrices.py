"""NumPy arrays to and from the packed `Matrix` message."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from headworks.v1.matrix_pb2 import Matrix


def pack(array: NDArray[Any]) -> Matrix:
    """Pack a two-dimensional array: bytes stay bytes, anything else becomes doubles."""
    rows, columns = array.shape
    if array.dtype == np.uint8:
        return Matrix(rows=rows, columns=columns, type=Matrix.TYPE_UINT8, data=array.tobytes())
    return Matrix(rows=rows, columns=columns, data=array.astype("<f8", copy=False).tobytes())


def unpack(matrix: Matrix) -> NDArray[Any]:
    """Return a read-only array, or raise ValueError if the data does not fit the shape."""
    if matrix.type not in Matrix.Type.values():
        raise ValueError(f"{matrix.type} is not a matrix type")
    dtype = np.dtype(np.uint8 if matrix.type == Matrix.TYPE_UINT8 else "<f8")
    data = matrix.data
    expected = matrix.rows * matrix.columns * dtype.itemsize
    if len(data) != expected:
        raise ValueError(
            f"{matrix.rows} x {matrix.columns} entries take {expected} bytes, not {len(data)}"
        )
    return np.frombuffer(data, dtype).reshape(matrix.rows, matrix.columns)
