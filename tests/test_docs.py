"""The README and the manual: their Python runs, and their links lead somewhere."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCE = re.compile(r"^( *)```+([^\n]*)\n(.*?)^ *```+ *$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|(?:src|href)=\"([^\"]+)\"", re.M)


def python_blocks(text):
    """Yield each `python` block, padded so that a traceback gives the page's own line numbers."""
    for match in FENCE.finditer(text):
        indent, language, code = match.groups()
        if language.strip() == "python":
            padding = "\n" * text.count("\n", 0, match.start(3))
            yield padding + re.sub(f"^{indent}", "", code, flags=re.MULTILINE)


def run(page):
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), namespace)


def anchors(page):
    """The fragments that GitHub gives the page's headings."""
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ +(.+?) *$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    broken = []
    for link in map("".join, LINK.findall(prose)):
        if re.match(r"[a-z]+:", link):
            continue
        file, _, fragment = unquote(link).partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (
            fragment and target.suffix == ".md" and fragment not in anchors(target)
        ):
            broken.append(link)
    return broken


def named(pages):
    return [pytest.param(page, id=str(page.relative_to(ROOT))) for page in pages]


def has_python(page):
    return page.exists() and any(python_blocks(page.read_text(encoding="utf-8")))


# The manual uses the default engine, which is StMoMo.
@pytest.mark.r
@pytest.mark.parametrize("page", named(filter(has_python, PAGES)))
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.parametrize("page", named(PAGES))
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_blocks_share_names_and_fail_at_their_own_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 0\n```\n```py\nnot run(\n```\n- item\n  ```python\n  1 / x\n  ```\n"
    )
    with pytest.raises(ZeroDivisionError) as error:
        run(page)
    assert error.traceback[-1].lineno + 1 == 9


def test_broken_links_are_found(tmp_path):
    (tmp_path / "other.md").write_text("## The `fit`, again\n```sh\n# comment\n```\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Top\n[a](other.md#the-fit-again) [b](#top) [c](https://example.org) `x[0](y)`\n"
        "[d](gone.md) ![e](gone.png) [f](other.md#comment)\n"
    )
    assert broken_links(page) == ["gone.md", "gone.png", "other.md#comment"]
