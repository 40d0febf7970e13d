"""The Inspect task, on Inspect's mock model."""

import itertools

import numpy as np
import pytest
from support import assert_near, constant, make, mean_and_stderr

import conf_gym

inspect_ai = pytest.importorskip("inspect_ai")
from inspect_ai.model import ModelOutput, ModelUsage, get_model  # noqa: E402

from conf_gym.wrappers.inspect_task import pricing  # noqa: E402


def evaluated(task, replies, folder, **settings):
    def output(reply):
        made = ModelOutput.from_content("mockllm", reply)
        made.usage = ModelUsage(input_tokens=1, output_tokens=1, total_tokens=2)
        return made

    model = get_model("mockllm/model", custom_outputs=map(output, replies), memoize=False)
    (log,) = inspect_ai.eval(
        task, model, log_dir=str(folder), display="none", max_samples=1, **settings
    )
    return log


def test_its_samples_are_the_online_suites_markets():
    families = ["counts", "stars", "groups", "windows", "switching"]
    found = [tuple(sample.metadata.values()) for sample in pricing().dataset]
    assert found == [(family, seed, 100) for seed in range(10) for family in families]
    assert [sample.id for sample in pricing("stars", ["1000", 7]).dataset] == [
        "stars-1000",
        "stars-7",
    ]


@pytest.mark.slow
def test_it_reports_the_share_of_the_optimum_and_of_parsed_replies(tmp_path):
    replies = itertools.cycle(["Two reviews, so **Price:** $0.50", "The same again."])
    log = evaluated(pricing("counts", 2, rounds=6), replies, tmp_path, epochs=6)
    assert log.status == "success"
    shares = []
    for seed in range(2):
        env = make(max_episode_steps=6, **conf_gym.draw_market("counts", seed))
        exact = conf_gym.evaluate(env, constant(env, 0.5), horizon="episode")
        own = [each for each in log.samples if each.metadata["seed"] == seed]
        epochs = [each.scores["episode_score"].value["share_of_optimum"] for each in own]
        assert len(set(epochs)) > 1
        assert_near(*mean_and_stderr(epochs), exact.fraction_of_optimum)
        shares.append(np.mean(epochs))
    reported = {
        (score.name, name): metric.value
        for score in log.results.scores
        for name, metric in score.metrics.items()
    }
    share, stderr = mean_and_stderr(shares)
    assert reported == pytest.approx(
        {
            ("share_of_optimum", "mean"): share,
            ("share_of_optimum", "stderr"): stderr,
            ("parsed", "mean"): 0.5,
        }
    )


@pytest.mark.slow
def test_an_episode_that_a_limit_ends_gets_no_score(tmp_path):
    log = evaluated(pricing("windows", 1), itertools.repeat("0.5"), tmp_path, token_limit=5)
    assert log.status == "error" and "limit" in log.error.message


@pytest.mark.parametrize(
    "arguments",
    [{"families": "star"}, {"seeds": 0}, {"seeds": [1, 1]}, {"seeds": "many"}, {"rounds": 0}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        pricing(**arguments)
