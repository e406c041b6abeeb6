"""Countries whose borders differ between two sources, so that their codes do not match."""

from collections.abc import Collection, Iterator

# A country, the parts that were given data of their own, and the first revision of WPP with them.
# The first code goes on for what was left, if anything was.
_SPLITS = (
    ("SRB", ("XKX",), 2022),
    ("CHI", ("GGY", "JEY"), 2022),
    ("GLP", ("BLM", "MAF"), 2019),
    ("SDN", ("SSD",), 2012),
    ("530", ("BES", "CUW", "SXM"), 2012),  # the Netherlands Antilles
    ("DEUTNP", ("DEUTE", "DEUTW"), None),
    ("GBR_NP", ("GBRTENW", "GBR_SCO", "GBR_NIR"), None),
    ("NZL_NP", ("NZL_MA", "NZL_NM"), None),
)


def describe_borders(
    scored: Collection[str],
    source: Collection[str],
    truth: Collection[str],
    revisions: tuple[int | None, int | None],
) -> list[str]:
    """Return a sentence on the `scored` countries that were split or merged, if there are any."""
    changes = _changes(source, truth, revisions)
    if not (phrases := [phrase for codes, phrase in changes if set(codes) & set(scored)]):
        return []
    return [
        f"The truth has other borders: {'; '.join(phrases)}. Countries are matched by their codes, "
        "so such a change counts as a revision."
    ]


def _changes(
    source: Collection[str], truth: Collection[str], revisions: tuple[int | None, int | None]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the source's codes that were split or merged in the truth, and a phrase that says so.

    The `revisions` of WPP decide where both are known, and else the codes that each side has.
    """
    for whole, parts, since in _SPLITS:
        old, new = revisions
        if old and new and since:
            is_split, is_merged = old < since <= new, new < since <= old
        else:
            in_source, in_truth = (
                any(part in codes for part in parts) for codes in (source, truth)
            )
            # A source may hold both the whole and its parts, as the HMD does.
            is_split = in_truth and not in_source and (since is not None or whole not in truth)
            is_merged = in_source and not in_truth and whole in truth
        named = " and ".join(parts)
        if is_split and whole in source:
            how = f"no longer includes {named}" if whole in truth else f"is split into {named}"
            yield (whole,), f"{whole} {how}"
        elif is_merged:
            yield (whole, *parts), f"{named} {'are' if parts[1:] else 'is'} merged into {whole}"
