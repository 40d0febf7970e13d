"""The manual's snippets run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import NAMES, ROOT, script

import conf_gym
from baselines.benchmark.results import published
from baselines.benchmark.suites import SUITES

PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in (
        ROOT / "README.md",
        ROOT / "CONTRIBUTING.md",
        *sorted((ROOT / "docs").rglob("*.md")),
    )
}
TUTORIAL = ROOT / "docs/tutorial.md"
SHORTENED = {
    "train": "--steps 64",
    "benchmark": "--env WeakPrior --seeds 1 --steps 64",
    "reproduce": "--quick",
}


def snippets(opening):
    return [
        pytest.param(code, id=f"{page.stem}-{place}")
        for page, text in PAGES.items()
        if page != TUTORIAL
        for place, code in enumerate(re.findall(rf"```{opening}(.*?)```", text, re.S))
    ]


@pytest.mark.parametrize("code", snippets("python\n"))
@pytest.mark.slow
def test_a_python_snippet_runs(code, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert script(code, tmp_path).strip()


@pytest.mark.slow
def test_the_tutorial_prints_and_draws_what_it_shows(tmp_path):
    text = PAGES[TUTORIAL]
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.S))
    shown = "".join(re.findall(r"```text\n(.*?)```", text, re.S))
    printed = script(f"import matplotlib; matplotlib.use('agg')\n{code}", tmp_path)

    trained = re.compile(r"^PPO .* ([\d.]+)% of the optimum$", re.M)  # varies with the processor
    assert trained.sub("", printed) == trained.sub("", shown)
    assert float(trained.search(printed)[1]) > 98
    pictures = set(re.findall(r"\(figures/tutorial/(.*?)\)", text))
    assert pictures == {path.name for path in tmp_path.glob("*.png")}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_scenario_is_shown_with_its_options_and_optimum(name):
    env_id = f"conf_gym/{name}-v0"
    section = PAGES[ROOT / "docs/scenarios.md"].split(f"### {name}\n")[1].split("\n#")[0]
    assert f"(figures/scenarios/{name}.png)" in section
    options = re.findall(r"`(.*?)`", re.search(r"Options:\*\* (.*)", section)[1])
    assert eval(f"dict({', '.join(options)})") == conf_gym.SCENARIOS[env_id]

    optimum = re.search(r"Optimum:\*\* (?:not known|(at most )?(0\.(\d+)))", section)
    if not optimum[2]:
        with pytest.raises(conf_gym.NoExactResult):
            conf_gym.solve(env_id)
        return
    solution = conf_gym.solve(env_id)
    assert f"{solution.revenue:.{len(optimum[3])}f}" == optimum[2]
    assert solution.attainable == (not optimum[1])


@pytest.mark.parametrize("suite", sorted(SUITES.keys() - {"ope"}))  # which the README warns against
def test_the_readmes_table_has_the_best_published_learners(suite):
    row = re.search(rf"^\| \[?`{suite}`.*", PAGES[ROOT / "README.md"], re.M)[0]
    for cell, specialist in zip(row.split("|")[3:5], (False, True), strict=True):
        sweeps = [each for each in published.read(suite) if each.specialist == specialist]
        cut = 0 if suite in ("ope-v2", "offline", "rivals") else 0.25
        scores = {each.agent: stats.trim_mean(np.concatenate(each.scores), cut) for each in sweeps}
        if not scores:
            assert cell.strip() == "none published"
            continue
        agent, shown, decimals = re.fullmatch(
            r" `(.*)`, (\d+\.(\d+))% (?:off |exploitable )?", cell
        ).groups()
        assert (agent, shown) == (
            (min if suite in ("ope-v2", "rivals") else max)(scores, key=scores.get),
            f"{100 * scores[agent]:.{len(decimals)}f}",
        )


@pytest.fixture
def scheduler():
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    # Even with no dashboard, the scheduler opens an HTTP port, by default on every interface.
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("lines", snippets("(?:sh|console)\n(?=conf-gym)"))
@pytest.mark.slow
def test_a_snippet_of_commands_runs(lines, cli, tmp_path, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for page, file in {"benchmark": "learner", "online": "seller", "offline": "estimator"}.items():
        learner = re.search(r"```python\n(.*?)```", PAGES[ROOT / f"docs/{page}.md"], re.S)[1]
        (tmp_path / f"my_{file}.py").write_text(learner)
    if "--scheduler" in lines:
        lines = re.sub(r"tcp://\S+", request.getfixturevalue("scheduler"), lines)
    for line in lines.splitlines():
        _, command, *arguments = shlex.split(line, comments=True)
        cuts = SHORTENED.get(command, "").split()
        if "--suite online" in line:
            cuts[cuts.index("WeakPrior")] = "windows"
        if re.search("--suite (ope|offline)", line) and command == "benchmark":
            cuts = "--env habit --seeds 1".split()
        if "--suite rivals" in line and command == "benchmark":
            cuts = "--env Bertrand --seeds 1 --steps 20000".split()
        if line == "conf-gym reproduce":
            cuts.append("6.1")  # tests/paper runs the other sections
        assert cli.text(command, *arguments, *cuts)


@pytest.mark.slow
def test_a_broken_link_fails_the_build_of_the_site(tmp_path):
    def build(links):
        (tmp_path / "index.md").write_text("# Title\n\n" + "\n\n".join(links))
        command = [sys.executable, "-m", "sphinx", "--fresh-env", "--fail-on-warning"]
        command += ["--conf-dir", ROOT / "docs", tmp_path, tmp_path / "site"]
        return subprocess.run(command, capture_output=True, text=True)

    sound = build(["[a heading](index.md#title)"])
    assert sound.returncode == 0, sound.stderr
    broken = {
        "no-page": "[a page](no-page.md)",
        "no-heading": "[a heading](index.md#no-heading)",
        "no-file": "[a file](../examples/no-file.py)",
        "no-picture": "![a picture](no-picture.png)",
        "no_function": "{py:func}`conf_gym.no_function`",
    }
    failed = build(broken.values())
    assert failed.returncode
    assert [target for target in broken if target not in failed.stderr] == []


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
