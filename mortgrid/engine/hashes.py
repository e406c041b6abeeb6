"""The blocks of a run, each with hashes of all that it depends on, and of nothing else.

None depends on the block's index, or on the rest of the grid.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.config.schema import GridConfig
from mortgrid.engine.population import Axes, Label, causes_of, years_with_data
from mortgrid.engine.selection import variables_of
from mortgrid.engine.tasks import Job
from mortgrid.engine.work import Group, Index, Pool
from mortgrid.store.blocks import Block
from mortgrid.store.mortality import BY_CAUSE

History = dict[int, str]


def make_blocks(
    config: GridConfig,
    job: Job,
    models: list[Any],
    inputs: Mapping[Index, Any],
    pools: Mapping[Index, Pool],
    histories: Mapping[str, History],
) -> Iterator[Block]:
    """`models` describes each of them, and `inputs` and `pools` are as in `Task`."""
    axes = config.model_dump(exclude={"countries", "models", "jump_off_years"})
    settings = fingerprint(__version__, job.preparation.model_dump(), axes)
    years, span = job.grid.jump_off_years.tolist(), job.axes.years[[0, -1]].tolist()

    @cache
    def until(country: str) -> list[str | None]:
        """Data that has ended still counts in later years."""
        last = max(histories[country])
        return [histories[country].get(min(year, last)) for year in years]

    def of_members(members: Sequence[Label], *more: object) -> list[str]:
        named, theirs = fingerprint(members, *more), [until(country) for country, _ in members]
        return [fingerprint(named, [own[at] for own in theirs]) for at in range(len(years))]

    @cache
    def of_group(group: Group) -> list[str]:
        return of_members(group.members)

    @cache
    def of_pool(pool: Pool) -> list[str]:
        groups = {own: group for part in pool.parts for own, group in part.groups.items()}
        theirs = dict.fromkeys(group for own in pool.members if (group := groups[own]))
        drawn_on = [label for group in theirs for label in group.members]
        return of_members([*pool.members, *drawn_on], span[0])

    for population in np.ndindex(len(job.rows), len(job.sexes)):
        label = job.label(population)
        history = histories[label[0]]
        data = [max(history.items()), years[0], years[-1]]
        windows = tuple(history.get(year, "") for year in years)
        if job.grid.scales:  # those errors cannot be scored again from what is stored
            ends = (min(year + job.grid.horizon, max(history)) for year in years)
            windows = _joined(windows, [history.get(end, "") for end in ends])
        lineage = fingerprint(settings, *label)
        yield Block("observations", population, lineage, fingerprint(lineage, data, span))
        for at, model in enumerate(models):
            index, lineage = (*population, at), fingerprint(settings, *label, model)
            given = inputs.get(index)
            others = [of_group(given)] if isinstance(given, Group) else []
            others += [of_pool(pools[index])] if index in pools else []
            if others:
                keys = reduce(_joined, others, windows)
                yield Block("forecasts", index, lineage, fingerprint(lineage, data, keys), keys)
            elif given is not None:
                table = {year: values.tolist() for year, values in given.items()}
                yield Block("forecasts", index, lineage, fingerprint(lineage, data, table))
            else:
                yield Block("forecasts", index, lineage, fingerprint(lineage, data), windows)


def _joined(windows: tuple[str, ...], more: list[str]) -> tuple[str, ...]:
    pairs = zip(windows, more, strict=True)
    return tuple(key and hashlib.sha256((key + m).encode()).hexdigest()[:16] for key, m in pairs)


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def fingerprint_years(data: xr.Dataset, axes: Axes, row: int) -> History:
    """For each of one country's own years, a hash of its data up to and including that year."""
    country = variables_of(data, row)
    span = years_with_data(country["mx"])
    by_year = {n: np.moveaxis(own[..., span], -1, 0) for n, own in country.items() if n != BY_CAUSE}
    for sex in axes.sexes:
        if causes := causes_of(country, axes, sex):
            by_year[repr((sex, causes.names, causes.starts.tolist()))] = causes.deaths[span]
    held = {}
    for name, values in by_year.items():
        missing = values == 0 if name == "repairs" else np.isnan(values)
        if not missing.all():  # so that another country's variables make no difference
            filled = np.where(missing, -1.0, values)  # NaNs differ in bits
            held[name] = np.ascontiguousarray(filled)
    years = axes.years[span].tolist()
    digest = hashlib.sha256(repr((axes.sexes, axes.ages.tolist(), years[0], [*held])).encode())
    keys = {}
    for at, year in enumerate(years):
        for values in held.values():
            digest.update(values[at].data)
        keys[year] = digest.hexdigest()[:16]
    return keys
