"""`mortgrid update`: validate into a new dated store, if there is anything new."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

from mortgrid._version import __version__
from mortgrid.cli.run import compute, print_errors, read_and_plan, reading
from mortgrid.clusters.local import warm_up
from mortgrid.config.inputs import sources_named_by
from mortgrid.config.schema import Config, truth_of
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.models.own.packing import OwnModel
from mortgrid.models.shared.versions import parts_of, versions_of
from mortgrid.sources.origins import signature, with_newest_revision
from mortgrid.sources.spec import Source
from mortgrid.status import Status
from mortgrid.store import checksums, history
from mortgrid.store.addresses import locate
from mortgrid.store.files import put_text
from mortgrid.store.folder import claimed, our_attributes, remove_store
from mortgrid.store.location import Location
from mortgrid.store.lock import Lock

if TYPE_CHECKING:
    from mortgrid.engine.plan import Plan


def update(
    config: Config, sources: Sequence[Source], out: str, clock: Stopwatch, *, keep_revision: bool
) -> None:
    """Validate into a new dated store in `out`, if the data or the config has changed."""
    folder = locate(out)
    history.check_history(folder)
    with claimed(folder, history.UPDATE_LOCKS) as lock:
        history.mend_pointer(folder)
        if not keep_revision:
            config, sources = _following_the_un(config, sources)
        _update(config, sources, folder, lock, clock)


def _following_the_un(config: Config, sources: Sequence[Source]) -> tuple[Config, list[Source]]:
    """Return the config and the sources with each WPP revision replaced by the newest."""
    newest, written = [with_newest_revision(source) for source in sources], [*config.data.source]
    for index, (old, new) in enumerate(zip(sources, newest, strict=True)):
        if old != new:
            say(f"Following the UN from {old} to {new}; give --keep-revision to prevent that")
            written[index] = new
    return reading(config, written), newest


def _update(
    config: Config, sources: Sequence[Source], folder: Location, lock: Lock, clock: Stopwatch
) -> None:
    state, earlier = history.read_state(folder), history.latest(folder)
    if earlier and state.pending == earlier.name:  # the last update died just after its success
        state = replace(state, pending="")
    # Taken before reading, so a file that changes meanwhile is noticed next time.
    current = _signature(config, sources)
    is_damaged = bool(earlier and _is_damaged(earlier))
    sound = None if is_damaged else earlier
    failures = _own_failures(sound, config) if sound else 0
    if sound and not failures and (state.store, state.signature) == (sound.name, current):
        return _stay(sound, state, current, "")
    warm_up(config.cluster)
    plan = read_and_plan(config, sources, clock)
    is_same = bool(
        earlier and our_attributes(earlier).get("fingerprint") == plan.attrs["fingerprint"]
    )
    if sound and is_same and not failures:
        return _stay(sound, state, current, ": the files differ, but their data does not")

    store = folder / (state.pending or history.new_name(folder))
    history.write_state(folder, replace(state, pending=store.name))
    # With the store before the latest, undoing a mistaken edit computes nothing.
    recent = [earlier, *islice(history.finished(folder), 2)]
    compute(config, plan, store, clock, [s for s in dict.fromkeys(recent) if s and s != store])
    if sound and is_same and _own_failures(store, config) >= failures:
        remove_store(store)
        return _stay(sound, state, current, f": its {failures:,} failed fits have failed again")
    is_same |= bool(earlier and (state.store, state.signature) == (earlier.name, current))
    if earlier and is_damaged and is_same:
        checksums.restore(earlier, store)
        say(f"Mended {earlier} too")
    record, changes = _report(config, sources, plan, (store, sound), clock)
    lock.check()
    history.point_to(folder, store.name)
    history.write_state(folder, history.State(store.name, current))

    if record:
        print(f"\n{record}")
    print_errors(store, clock)
    if changes:
        print(changes)
    pointer, report = folder / history.LATEST, history.reports_of(store)[0]
    return say(f"Wrote {store}, to which {pointer} now points, and {report}, in {clock}")


def _report(
    config: Config,
    sources: Sequence[Source],
    plan: "Plan",
    stores: tuple[Location, Location | None],
    clock: Stopwatch,
) -> tuple[str, str]:
    """Write the new store's report, and return the track record and the changes as text.

    `stores` are the new one, and the one before it.
    """
    from mortgrid.analysis.reading import main_measure
    from mortgrid.cli.diff import compare
    from mortgrid.cli.record import earlier_vintages, keep_published, record_text, save_record
    from mortgrid.cli.report import MOST_COUNTRIES
    from mortgrid.report.page import render
    from mortgrid.store.opening import open_cube

    (store, before), changes, record = stores, None, ""
    keep_published(config, sources, plan, store)
    if (earlier := earlier_vintages(store, sources)) is not None:
        record = record_text(earlier, main_measure(earlier))
        save_record(earlier, store)
    clock.lap("record")
    try:
        changes = compare(before, store) if before else None
    except InputError as error:
        say(f"Warning: the stores cannot be compared: {error}")
    clock.lap("diff")
    parts = changes.parts(MOST_COUNTRIES) if changes else []
    page = render(open_cube(store, use_dask=False), changes=parts, earlier=earlier)
    for file in history.reports_of(store):
        put_text(file, page)
    clock.lap("report")
    return record, changes.text(MOST_COUNTRIES) if changes else ""


def _is_damaged(store: Location) -> bool:
    if our_attributes(store).get("complete") and not checksums.is_damaged(store):
        return False
    say(f"{store} is damaged, so a new store is made")
    return True


def _own_failures(store: Location, config: Config) -> int:
    """Count the failed fits of users' own methods. Ours would only fail again in the same way."""
    labels = [name for name, model in config.build_models().items() if _has_own(model)]
    if not labels:
        return 0
    from mortgrid.store.opening import open_cube

    status = open_cube(store, use_dask=False).status
    return int((status.isel(model=status.model.isin(labels)) == Status.failed).sum())


def _has_own(model: object) -> bool:
    return isinstance(model, OwnModel) or any(map(_has_own, parts_of(model)))


def _stay(latest: Location, state: history.State, signature: str, why: str) -> None:
    """Say that the latest store is up to date, and record that in the folder's state."""
    say(f"Nothing has changed since {latest}{why}")
    if state.pending and (latest.parent / state.pending).names():
        say(f"{latest.parent / state.pending} was begun for a change that is gone; delete it")
    if state != (settled := history.State(latest.name, signature)):
        history.write_state(latest.parent, settled)


def _signature(config: Config, sources: Sequence[Source]) -> str:
    """Return a checksum of the release, config, models and source files of an update."""
    models = config.build_models()
    described = {label: [versions_of(model), model.model_dump()] for label, model in models.items()}
    tables = [s for model in models.values() for s in sources_named_by(model, config.folder)]
    files = signature([*sources, *tables, *truth_of(config)])
    parts = [__version__, config.model_dump(exclude={"cluster"}, warnings=False), described, files]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
