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
SHORTENED = {
    "train": "--steps 64",
    "benchmark": "--env WeakPrior --seeds 1 --steps 64",
    "reproduce": "--quick",
}


def snippets(opening):
    return [
        pytest.param(code, id=f"{page.stem}-{place}")
        for page, text in PAGES.items()
        for place, code in enumerate(re.findall(rf"```{opening}(.*?)```", text, re.S))
    ]


@pytest.mark.parametrize("code", snippets("python\n"))
@pytest.mark.slow
def test_a_python_snippet_runs(code, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert python(code, cwd=tmp_path).strip()


@pytest.fixture
def scheduler():
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("lines", snippets("(?:sh|console)\n(?=conf-gym)"))
@pytest.mark.slow
def test_a_snippet_of_commands_runs(lines, cli, tmp_path, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (learner,) = re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs/benchmark.md"], re.S)
    (tmp_path / "my_learner.py").write_text(learner)
    if "--scheduler" in lines:
        lines = re.sub(r"tcp://\S+", request.getfixturevalue("scheduler"), lines)
    for line in lines.splitlines():
        _, command, *arguments = shlex.split(line, comments=True)
        cuts = SHORTENED.get(command, "").split()
        if line == "conf-gym reproduce":
            cuts.append("6.1")  # tests/paper runs the other sections
        assert cli.text(command, *arguments, *cuts)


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
