"""Shared steps for rewriting a producer's table with names that the table reader knows."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mortgrid.errors import InputError
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables.frames import FrameSheet, top_of
from mortgrid.sources.tables.names import same_name
from mortgrid.sources.tables.sheet import Sheet, as_text

Plain = list[tuple[Sheet, TableOptions]]  # tables that the reader understands, with their options
_HEADER_WITHIN = 20


def header_with(sheet: Sheet, names: Collection[str]) -> int | None:
    """Return the index of the first row that has all these names, in any case."""
    wanted = {name.lower() for name in names}
    rows = enumerate(sheet.top[:_HEADER_WITHIN])
    return next((index for index, row in rows if wanted <= set(map(str.lower, row))), None)


def with_defaults(options: TableOptions, **defaults: Any) -> TableOptions:
    """Return the user's options, with the producer's wherever the user has said nothing."""
    update = {}
    for key, default in defaults.items():
        from_user = getattr(options, key)
        if key == "columns":  # the user may have given a column another role
            taken = [*from_user.values(), *(options.sum_over or ())]
            default = {r: n for r, n in default.items() if not any(same_name(n, t) for t in taken)}
        update[key] = default | from_user if isinstance(default, dict) else from_user or default
    return options.model_copy(update=update)


def text_frame(
    sheet: Sheet, header: int, keep: Callable[[pd.DataFrame], Any] = lambda rows: slice(None)
) -> pd.DataFrame:
    """Return the rows under a header that `keep` selects, as text, indexed by their numbers."""
    names = {name: column for column, name in enumerate(sheet.top[header]) if name}

    def parts() -> Iterator[pd.DataFrame]:
        for batch in sheet.batches(header + 1, len(sheet.top[header]), [*names.values()]):
            for row, count in batch.misfits.items():
                raise InputError(f"{sheet.name}, row {row}: {count} cells do not fit the header")
            texts = {name: _texts(batch.columns[column]) for name, column in names.items()}
            frame = pd.DataFrame(texts, batch.rows)
            frame = frame[frame.ne("").any(axis=1)]
            yield frame[keep(frame)]

    if not (frames := list(parts())):
        raise InputError(f"{sheet.name} has no rows under its header")
    return pd.concat(frames)


def _texts(cells: Any) -> np.ndarray:
    if isinstance(cells, np.ndarray):
        return np.array(list(map(as_text, cells)), object)
    encoded = cells.dictionary_encode()
    texts = np.array(list(map(as_text, encoded.dictionary.to_pylist())), object)
    return texts[encoded.indices.to_numpy()]


def sheet_of(frame: pd.DataFrame, like: Sheet, name: str = "") -> Sheet:
    """Return the sheet of a frame that was made from the sheet `like`."""
    top = [list(frame.columns), *top_of(frame)]
    return FrameSheet(name or like.name, like.names, top, like.separator or ",", frame=frame)
