import numpy as np
import pytest
import zarr

from mortgrid.store import chunks
from mortgrid.store.layout import Variable

COORDS = {dim: (dim, np.arange(size)) for dim, size in {"a": 2, "b": 3, "c": 4}.items()}


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8, np.uint32, str])
def test_a_chunk_is_what_zarr_itself_reads_and_writes(tmp_path, monkeypatch, dtype, direct):
    if not direct:
        monkeypatch.setattr(chunks, "SupportsSyncStore", type(None))
    array = Variable(tuple(COORDS), 1, "", dtype).create(zarr.create_group(tmp_path), "x", COORDS)
    values = np.arange(12).reshape(4, 3).T.astype(dtype)
    chunks.write_chunk(array, (1,), values)
    assert zarr.open_array(tmp_path / "x")[1].tolist() == values.tolist()
    if dtype is not str:
        np.testing.assert_array_equal(chunks.read_chunk(array, (0,)), array[0])
        array[0] = values + 1
        np.testing.assert_array_equal(chunks.read_chunk(array, (0,)), values + 1)
