"""Whatever our parsers are given, they answer or refuse: they never crash.

MORTGRID_FUZZ multiplies the number of examples.
"""

import json
import os
import random
import re
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortgrid
from mortgrid import InputError
from mortgrid.cli.sources import given_sources
from mortgrid.config.schema import load_config
from mortgrid.sources.forecasts.levels import marks_of
from mortgrid.sources.forecasts.names import facets_of
from mortgrid.sources.limits import AGES
from mortgrid.sources.spec import described
from mortgrid.sources.tables.labels import Span, parse_age, parse_period, parse_sex, plain_label
from mortgrid.sources.tables.names import facets_of_name, key_named

TIMES = int(os.environ.get("MORTGRID_FUZZ", "1"))
WORDS = [
    *("age", "year", "Total", "male", "deaths", "lx", "qx", "e0", "q", "lower", "days", "months"),
    *("0", "1", "85", "2019", "2019-", "2016/18", "1-4", "0.5", "1e999", "9" * 5000, "²", "٣"),
    *("per 1,000", "<", "+", "-", "%", "(", ")", "[", ".", ",", ";", '"', " ", "\n", "#2", ""),
]
phrases = st.lists(st.sampled_from(WORDS), max_size=5).map("".join)


@settings(max_examples=300 * TIMES)
@given(phrases)
def test_labels_and_names(text):
    for parse in (parse_period, parse_sex, plain_label, key_named, facets_of, facets_of_name):
        parse(text)
    assert all(0 <= (mark.level or 0) < 1 for mark in marks_of([text]).values())
    if isinstance(age := parse_age(text), Span) and age.first != age.last:
        assert age.first in AGES
        assert age.first < age.last


@settings(max_examples=60 * TIMES)
@given(
    st.sampled_from(
        ["years", "sheets", "where.a", "scale", "year_width", "age_labels", "revision"]
    ),
    st.sampled_from(["=", " = ", "=[", "={a="]),
    phrases,
)
def test_options_and_configs(tmp_path_factory, key, sign, text):
    with suppress(InputError):
        described(given_sources(["a.csv"], [], [key + sign + text])[0][0])
    path = tmp_path_factory.getbasetemp() / "fuzz.toml"
    path.write_text(f"[data.source]\ntable = 'a'\n{key}{sign}{text}", encoding="utf-8")
    with suppress(InputError):
        load_config(path)


def damaged(content, rng):
    """Return a file with a few cells or lines changed, or a few bytes if it is not text."""
    if b"\0" in content:
        changed = bytearray(content)
        for _ in range(rng.randint(1, 3)):
            changed[rng.randrange(len(changed))] = rng.randrange(256)
        return bytes(changed)
    lines = content.decode().splitlines()
    for _ in range(rng.randint(1, 3)):
        row = rng.randrange(min(len(lines), rng.choice([2, 10, 1000])))
        cells = re.split(r"([,;\t])", lines[row])
        cells[rng.randrange(0, len(cells), 2)] = rng.choice(WORDS)
        lines[row : row + 1] = rng.choice([["".join(cells)]] * 4 + [[lines[row]] * 2, [""]])
    return "\n".join(lines[: rng.choice([None] * 5 + [rng.randint(1, 12)])]).encode()


@pytest.mark.slow
def test_damaged_files_of_every_layout(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read = 0
    for case in sorted((shared / "cases").glob("*/expected.json")):
        expected = json.loads(case.read_text(encoding="utf-8"))
        files = {
            path.name: path.read_bytes() for path in sorted(case.parent.iterdir()) if path != case
        }
        for seed in range((1 if "mort.rda" in files else 12) * TIMES):
            rng = random.Random(f"{case.parent.name} {seed}")
            victim = rng.choice(list(files))
            for name, content in files.items():
                (tmp_path / name).write_bytes(damaged(content, rng) if name == victim else content)
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                assert not (mortgrid.read(expected["source"]).mx < 0).any()
                read += 1
    assert read > 20
