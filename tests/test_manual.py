"""The manual: its examples run as they are written, its links hold, and it matches the code."""

import re
import subprocess
import sys
import tomllib

import pytest

import mortgrid
from docs.generate.__main__ import pages as generated_pages
from mortgrid.models.registry import MODELS
from tests.commands import ROOT
from tests.manual import blocks, run_commands

PAGES = [*ROOT.glob("*.md"), ROOT / "configs/README.md", *ROOT.glob("docs/**/*.md")]


def follow(page, folder):
    """Run a page's commands and then its Python, and check the output that it shows."""
    (folder / "configs").symlink_to(ROOT / "configs")
    commands, scripts, sessions = (blocks(page, kind) for kind in ("sh", "python", "pycon"))
    assert commands or scripts or sessions
    printed = run_commands("".join(commands), folder)
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in printed
    subprocess.run([sys.executable, "-c", "\n".join(scripts)], cwd=folder, check=True)
    (folder / "session.txt").write_text("".join(sessions), encoding="utf-8")
    line = [sys.executable, "-m", "doctest", "-o", "NORMALIZE_WHITESPACE", "session.txt"]
    subprocess.run(line, cwd=folder, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["docs/tutorial.md", "docs/reference/commands.md"])
def test_a_page_can_be_followed_offline(page, tmp_path):
    follow(page, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/guides/{name}.md"
            for name in ("choose-method", "projection", "portfolio", "un-revisions")
        ),
    ],
)
def test_a_page_can_be_followed_on_real_data(page, shared, tmp_path):
    for source in [shared / "data/hmd", *shared.glob("data/wpp/wpp*")]:
        (tmp_path / source.name).symlink_to(source)
    (tmp_path / "study.toml").write_text(blocks("docs/guides/un-revisions.md", "toml")[0])
    follow(page, tmp_path)


@pytest.mark.parametrize(
    ("page", "example"),
    [
        ("tutorial", "demo"),
        ("guides/projection", "projection"),
        ("guides/valuation", "valuation"),
    ],
)
def test_a_page_shows_the_config_that_is_shipped(page, example):
    shipped = tomllib.loads((ROOT / f"configs/examples/{example}.toml").read_text(encoding="utf-8"))
    shown = tomllib.loads(blocks(f"docs/{page}.md", "toml")[0])
    shown.setdefault("data", {}).setdefault("source", shipped["data"]["source"])
    assert shown == shipped


def test_the_generated_pages_are_up_to_date():
    for path, text in generated_pages().items():
        assert path.read_text(encoding="utf-8") == text, "run python -m docs.generate"


def test_the_reference_has_every_public_name_model_and_option():
    python, models = (
        (ROOT / f"docs/reference/{name}.md").read_text(encoding="utf-8")
        for name in ("python", "models")
    )
    assert {*re.findall(r"^## mortgrid\.(\w+)", python, re.MULTILINE), "__version__"} == {
        *mortgrid.__all__
    }
    shared_options, *sections = models.split("\n## ")[1:]
    for (name, kind), section in zip(MODELS.items(), sections, strict=True):
        assert section.startswith(f"{name}\n")
        assert all(f"`{option}`" in shared_options + section for option in kind.model_fields), name


def test_every_link_leads_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), (page.name, link)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, link)


def test_every_page_that_code_or_a_config_names_exists():
    folders = "mortgrid", "benchmarks", "configs", "deploy"
    files = [file for name in folders for file in (ROOT / name).rglob("*.*")]
    texts = [file.read_text(encoding="utf-8") for file in files if file.suffix in (".py", ".toml")]
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_readmes_headline_figures_are_those_of_the_evidence():
    findings = (ROOT / "README.md").read_text(encoding="utf-8").split("## What it has found")[1]
    lines = findings.split("## Limits")[0].split("\n- ")[1:]
    for line in lines:
        evidence = (ROOT / re.search(r"\]\((.*?)\)", line)[1]).read_text(encoding="utf-8")
        assert all(figure in evidence for figure in re.findall(r"\d[\d,.]*\d%?", line)), line
    assert lines


@pytest.mark.parametrize("file", ["CHANGELOG.md", "CITATION.cff"])
def test_a_release_is_named_alike_everywhere(file):
    text = (ROOT / file).read_text(encoding="utf-8")
    assert re.search(r"^(?:## |version: )(.*)", text, re.MULTILINE)[1] == mortgrid.__version__
