"""Peers: the populations whose life expectancy is nearest to one's own."""

from collections.abc import Iterator

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers

PEERS = 30
_STEP = 5  # neighbours in rank share their peers, so that the world needs few groups


def first_peer(ranked: Floats, levels: Floats) -> Integers:
    """Return where the peers of each of `levels` start, among the rising levels `ranked`."""
    first = np.searchsorted(ranked, levels) - PEERS // 2
    return ((first + _STEP // 2) // _STEP * _STEP).clip(0, max(ranked.size - PEERS, 0))


def peer_groups(candidates: Floats, levels: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Yield each group's positions in `candidates`, and those in `levels` whose peers they are."""
    order = np.argsort(candidates, stable=True)
    first = first_peer(candidates[order], levels)
    for start in np.unique(first):
        yield order[start : start + PEERS], np.flatnonzero(first == start)
