"""`mortgrid update`: validate into a new dated store, if there is anything new."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

from mortgrid._version import __version__
from mortgrid.cli.run import compute, print_errors, read_and_plan, reading
from mortgrid.engine.catalogue import Table
from mortgrid.engine.clusters.local import warm_up
from mortgrid.engine.config import Config
from mortgrid.engine.model_tables import tables_of
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.sources.origins import signature, with_newest_revision
from mortgrid.sources.spec import Source
from mortgrid.store import history
from mortgrid.store.addresses import locate
from mortgrid.store.files import put_text
from mortgrid.store.folder import claimed, lacks_files, our_attributes
from mortgrid.store.location import Location
from mortgrid.store.lock import Lock


def update(
    config: Config, sources: Sequence[Source], out: str, clock: Stopwatch, *, keep_revision: bool
) -> None:
    folder = locate(out)
    history.check_history(folder)
    with claimed(folder, history.UPDATE_LOCKS) as lock:
        history.mend_pointer(folder)
        if not keep_revision:
            config, sources = _following_the_un(config, sources)
        _update(config, sources, folder, lock, clock)


def _following_the_un(config: Config, sources: Sequence[Source]) -> tuple[Config, list[Source]]:
    newest, written = [with_newest_revision(source) for source in sources], [*config.data.source]
    for at, (old, new) in enumerate(zip(sources, newest, strict=True)):
        if old != new:
            say(f"Following the UN from {old} to {new}; --keep-revision would stay")
            written[at] = new
    return reading(config, written), newest


def _update(
    config: Config, sources: Sequence[Source], folder: Location, lock: Lock, clock: Stopwatch
) -> None:
    state, earlier = history.read_state(folder), history.latest(folder)
    if earlier and state.pending == earlier.name:  # the last update died just after its success
        state = replace(state, pending="")
    # Taken before reading, so a file that changes meanwhile is noticed next time.
    current = _signature(config, sources)
    sound = earlier if earlier and _is_sound(earlier) else None
    if sound and (state.store, state.signature) == (sound.name, current):
        return _stay(sound, state, current, "")
    if config.cluster.kind == "local":
        warm_up()
    plan = read_and_plan(config, sources, clock)
    if sound and our_attributes(sound)["fingerprint"] == plan.attrs["fingerprint"]:
        return _stay(sound, state, current, ": the files differ, but their data does not")

    store = folder / (state.pending or history.new_name(folder))
    history.write_state(folder, replace(state, pending=store.name))
    compute(config, plan, store, clock, earlier)
    changes = _report(store, sound, clock)
    lock.check()
    history.point_to(folder, store.name)
    history.write_state(folder, history.State(store.name, current))

    print_errors(store, clock)
    if changes:
        print(changes)
    pointer, report = folder / history.LATEST, history.reports_of(store)[0]
    return say(f"Wrote {store}, to which {pointer} now points, and {report}, in {clock}")


def _report(store: Location, before: Location | None, clock: Stopwatch) -> str:
    """Write it, and give the changes as text."""
    from mortgrid.cli.diff import compare
    from mortgrid.cli.report import MOST_COUNTRIES
    from mortgrid.report.page import render
    from mortgrid.store.opening import open_cube

    changes = None
    try:
        changes = compare(before, store) if before else None
    except InputError as error:
        say(f"Warning: the stores cannot be compared: {error}")
    clock.lap("diff")
    parts = changes.parts(MOST_COUNTRIES) if changes else []
    page = render(open_cube(store, use_dask=False), changes=parts)
    for file in history.reports_of(store):
        put_text(file, page)
    clock.lap("report")
    return changes.text(MOST_COUNTRIES) if changes else ""


def _is_sound(store: Location) -> bool:
    if our_attributes(store).get("complete") and not lacks_files(store):
        return True
    say(f"{store} is damaged, so a new store is made")
    return False


def _stay(latest: Location, state: history.State, signature: str, why: str) -> None:
    say(f"Nothing has changed since {latest}{why}")
    if state.pending and (latest.parent / state.pending).names():
        say(f"{latest.parent / state.pending} was begun for a change that is gone; delete it")
    if state != (settled := history.State(latest.name, signature)):
        history.write_state(latest.parent, settled)


def _signature(config: Config, sources: Sequence[Source]) -> str:
    models = config.build_models()
    described = {label: [model.version, model.model_dump()] for label, model in models.items()}
    tables = [
        s for m in models.values() if isinstance(m, Table) for s in m.sources_in(config.folder)
    ]
    named = (tables_of(m, config.folder) for m in models.values() if not isinstance(m, Table))
    files = signature([*sources, *tables, *(s for own in named for s in own.values())])
    parts = [__version__, config.model_dump(exclude={"cluster"}), described, files]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
