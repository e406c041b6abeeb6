"""Every table and figure of four papers, computed from their configs and set beside the originals.

    python -m benchmarks.evidence replication

rewrites their tables in replication.md. The tests hold the same figures to limits. The fifth
paper is in `bohk_rau`.
"""

from pathlib import Path

from benchmarks.evidence.papers import (
    bergeron_boucher2019,
    duerst2023,
    stoeldraijer2013,
    stoeldraijer2018,
)
from benchmarks.evidence.papers.comparison import tables_of
from benchmarks.pages import Pages

PAPERS = [duerst2023, stoeldraijer2018, stoeldraijer2013, bergeron_boucher2019]


def doc_tables(folder: Path) -> Pages:
    return tables_of(PAPERS)
