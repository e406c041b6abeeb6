"""Bohk and Rau's tables, which are apart as their samplers' last digits depend on the processor.

    python -m benchmarks.evidence bohk_rau

rewrites them in docs/evidence/replication.md.
"""

from pathlib import Path

from benchmarks.evidence.papers import bohk_rau
from benchmarks.evidence.papers.comparison import tables_of
from benchmarks.pages import Pages


def doc_tables(folder: Path) -> Pages:
    return tables_of([bohk_rau])
