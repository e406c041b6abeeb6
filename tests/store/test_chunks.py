import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from mortgrid.store.addresses import locate
from mortgrid.store.chunks import decode, encode
from mortgrid.store.contents import Contents
from mortgrid.store.layout import Variable, skeleton

COORDS = {dim: (dim, np.arange(size)) for dim, size in {"a": 2, "b": 3, "c": 4}.items()}


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8, np.uint32, str])
def test_a_chunk_is_what_zarr_itself_reads_and_writes(tmp_path, dtype):
    variable, store = Variable(tuple(COORDS), 1, "", dtype), locate(tmp_path)
    contents = Contents(skeleton({"x": variable}, COORDS))
    contents.write(store, contents.files)
    first, second = (store / "x" / variable.chunk_name((index,)) for index in (0, 1))
    values = np.arange(12).reshape(4, 3).T.astype(dtype)
    second.write(encode(values, dtype, (3, 4)))
    array = zarr.open_array(tmp_path / "x")
    assert array[1].tolist() == values.tolist()
    array[0] = values[::-1]
    assert decode(first.read(), dtype, (3, 4)).tolist() == values[::-1].tolist()


@given(st.data())
def test_a_chunk_that_is_cut_off_is_refused(data):
    whole = encode(np.arange(500), np.float32, (500,))
    with pytest.raises(ValueError, match="cut off"):
        decode(whole[: data.draw(st.integers(0, len(whole) - 1))], np.float32, (500,))
