"""Write the generated pages of the reference: `python -m docs.generate`."""

from pathlib import Path

from docs.generate import commands, config, models, python

_NOTICE = "<!-- Generated from the code by `python -m docs.generate`. Do not edit. -->\n\n"


def pages() -> dict[Path, str]:
    """Return the text of each generated page, by its path."""
    folder = Path(__file__).parents[1] / "reference"
    modules = {"commands": commands, "config": config, "models": models, "python": python}
    return {folder / f"{name}.md": _NOTICE + module.page() for name, module in modules.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
