"""Peers: the populations whose life expectancy is nearest to one's own."""

from collections.abc import Iterator

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers

PEERS = 30
_STEP = 5  # neighbours in rank share their peers, so that the world needs few groups


def peer_groups(candidates: Floats, levels: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Each group's positions in `candidates`, and those in `levels` whose peers they are."""
    order = np.argsort(candidates, stable=True)
    first = np.searchsorted(candidates[order], levels) - PEERS // 2
    first = ((first + _STEP // 2) // _STEP * _STEP).clip(0, max(order.size - PEERS, 0))
    for start in np.unique(first):
        yield order[start : start + PEERS], np.flatnonzero(first == start)
