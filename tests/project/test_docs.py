"""The manual's snippets run, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
from support import ROOT, python

PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
# Long jobs are cut short. With --help, a command still refuses a flag that it does not know.
SHORTENED = {"train": ["--steps", "64"], "benchmark": ["--help"], "reproduce": ["--help"]}


def snippets(opening):
    return [
        pytest.param(code, id=f"{page.stem}-{place}")
        for page, text in PAGES.items()
        for place, code in enumerate(re.findall(rf"```{opening}(.*?)```", text, re.S))
    ]


@pytest.mark.parametrize("code", snippets("python\n"))
def test_a_python_snippet_runs(code, tmp_path):
    assert python(code, cwd=tmp_path).strip()


@pytest.mark.parametrize("lines", snippets("sh\n(?=conf-gym)"))
def test_a_snippet_of_commands_runs(lines, cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in lines.splitlines():
        _, command, *arguments = shlex.split(line, comments=True)
        assert cli.text(command, *arguments, *SHORTENED.get(command, []))


def test_links_lead_to_files_and_headings():
    links = [
        (page, *link)
        for page, text in PAGES.items()
        for link in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text)
    ]
    assert links
    for page, file, anchor in links:
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), (page, file)
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[target].lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
