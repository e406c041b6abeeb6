"""Read and run the blocks of code in the manual."""

import re
import shlex

from tests.commands import ROOT, command


def blocks(page, language):
    """Return the text of each block of code in this language."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def run_commands(block, folder):
    """Run a block of mortgrid's commands, and return what they print, in single spaces."""
    printed = ""
    for line in block.replace("\\\n", " ").splitlines():
        done = command(*shlex.split(line.removeprefix("mortgrid ")), cwd=folder)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    return " ".join(printed.split())
