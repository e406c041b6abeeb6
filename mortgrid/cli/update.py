"""`mortgrid update`: validate into a new dated store, if there is anything new."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

from mortgrid._version import __version__
from mortgrid.cli.run import compute, print_errors, read_and_plan, reading
from mortgrid.engine.config import Config
from mortgrid.messages import Stopwatch, say
from mortgrid.sources.origins import signature, with_newest_revision
from mortgrid.sources.spec import Source
from mortgrid.store import history
from mortgrid.store.addresses import locate
from mortgrid.store.folder import our_attributes, remove_empty_folders
from mortgrid.store.location import Location
from mortgrid.store.lock import Lock, locked

_MOST_COUNTRIES = 10


def update(
    config: Config, sources: Sequence[Source], out: str, clock: Stopwatch, *, keep_revision: bool
) -> None:
    folder = locate(out)
    history.check_history(folder)
    is_new = not folder.names()
    try:
        with locked(folder / history.UPDATE_LOCKS, str(folder)) as lock:
            if not keep_revision:
                config, sources = _following_the_un(config, sources)
            _update(config, sources, folder, lock, clock)
    finally:
        remove_empty_folders(folder if is_new else folder / history.UPDATE_LOCKS)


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
    attrs = our_attributes(earlier) if earlier else {}
    # Taken before reading, so a file that changes meanwhile is noticed next time.
    current = _signature(config, sources)
    if earlier and state.pending == earlier.name:  # the last update died just after its success
        state = replace(state, pending="")
    if (
        earlier
        and attrs.get("complete")
        and (state.store, state.signature) == (earlier.name, current)
    ):
        say(f"Nothing has changed since {earlier}")
        return

    plan = read_and_plan(config, sources, clock)
    if earlier and attrs.get("complete") and attrs.get("fingerprint") == plan.attrs["fingerprint"]:
        history.write_state(folder, replace(state, store=earlier.name, signature=current))
        say(f"Nothing has changed since {earlier}: the files differ, but their data does not")
        return

    store = folder / (state.pending or history.new_name(folder))
    history.write_state(folder, replace(state, pending=store.name))
    compute(config, plan, store, clock, earlier)
    lock.check()
    history.point_to(folder, store.name)
    history.write_state(folder, history.State(store.name, current))

    print_errors(store, clock)
    if earlier and attrs.get("complete"):
        from mortgrid.cli.diff import print_changes

        print_changes(earlier, store, most_countries=_MOST_COUNTRIES)
        clock.lap("diff")
    say(f"Wrote {store}, to which {folder / history.LATEST} now points, in {clock}")


def _signature(config: Config, sources: Sequence[Source]) -> str:
    versions = {label: model.version for label, model in config.build_models().items()}
    parts = [__version__, config.model_dump(exclude={"cluster"}), versions, signature(sources)]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
