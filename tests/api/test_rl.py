"""The PettingZoo environment."""

import sys

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import docs
from gridchorus import InputError
from gridchorus.rl import parallel_env
from grids import case
from support import event

FAULTY = case(
    "case4", duration=2, communication__loss=0.3, events=[event(1, "kill_agent", cig="cig2") | {"for": 0.2}]
)


def idle(env):
    return {name: np.zeros(4) for name in env.agents}


@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests():
    parallel_api_test(parallel_env(FAULTY), num_cycles=100)
    parallel_seed_test(lambda: parallel_env(FAULTY, ticks=3))


@pytest.mark.parametrize("ticks", [1, 7])
def test_doing_nothing_gives_the_scenarios_run(ticks):
    env, heard = parallel_env(FAULTY, ticks=ticks), 0
    seen, _ = env.reset(seed=5)
    while True:
        assert all(env.observation_space(name).contains(values) for name, values in seen.items())
        heard += seen["cig1"][env.observed["cig1"].index("cig4.heard")]
        if not env.agents:
            break
        seen, _, terminated, truncated, _ = env.step(idle(env))
    assert (terminated["cig1"], truncated["cig1"]) == (False, True)
    run = FAULTY.changed({"seed": 5}).simulate()
    assert env.result().trace["cig3.q_var"].tolist() == run.trace["cig3.q_var"].tolist()
    rows = [row for row in run._store.link_rows() if (row["from"], row["to"]) == ("cig4", "cig1")]
    assert 40 < heard == sum(int(row["delivered"]) for row in rows) < 70


def test_an_agent_sees_what_its_links_bring_and_no_more():
    lie = event(0, "tamper", link=["cig2", "cig1"], field="v", add=100)
    events = [lie, event(0.5, "cut_link", link=["cig1", "cig4"])]
    env = parallel_env(case("case4", duration=2, events=events, communication__delay=0.05), ticks=40)
    env.reset()
    seen = dict(zip(env.observed["cig1"], env.step(idle(env))[0]["cig1"], strict=True))
    trace = env.result().trace
    assert not any(label.startswith("cig3") for label in seen)
    assert (seen["cig2.age"], seen["cig2.v"]) == pytest.approx((0.05, trace["cig2.v_v"][38] + 100))
    assert seen["cig4.age"] > 0.5 and seen["v"] == pytest.approx(trace["cig1.v_v"][40] / 400 - 1)


def test_actions_move_setpoints_and_the_user_gives_the_reward():
    def reward(name, now):
        return now[name].p - now["cig2"].p

    env = parallel_env(case("case4", "droop", duration=4, events=[]), reward=reward, ticks=160)
    env.reset()
    assert env.step({"cig1": [0, 0, 0.1, 0]})[1]["cig1"] == pytest.approx(4500, abs=20)


def test_diverging_ends_the_episode_and_does_not_pay():
    env = parallel_env(
        case(duration=10, events=[], cig_defaults__control__frequency__coupling=400), ticks=400
    )
    env.reset()
    seen, rewards, terminated, _, infos = env.step(idle(env))
    assert terminated["cig1"] and rewards["cig1"] <= -100 and "diverged" in infos["cig1"]["message"]
    assert np.isfinite(seen["cig1"]).all()
    with pytest.raises(InputError, match="call reset"):
        env.step({})


def test_later_episodes_draw_their_seeds_as_gymnasium_does():
    def episodes(seed):
        found = []
        for given in (seed, None, None):
            env.reset(seed=given)
            found.append(env._run.simulation.plan.links.seed)
        return found

    env = parallel_env(FAULTY, ticks=np.int64(2))
    assert episodes(None) == episodes(FAULTY._spec.seed)
    assert episodes(np.uint8(7)) == [7, *np.random.default_rng(7).integers(2**63, size=2)]
    assert len({seed for first in range(3) for seed in episodes(first)}) == 9
    for wrong in (-1, 1.5, "1"):
        with pytest.raises(InputError, match="give a whole number"):
            env.reset(seed=wrong)


def test_mistakes(monkeypatch):
    env = parallel_env(FAULTY)
    env.reset()
    for actions in ({"cig1": [0, 0]}, {"cig1": [np.nan] * 4}, {"cig9": [0] * 4}):
        with pytest.raises(InputError, match="cig"):
            env.step(actions)
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(InputError, match=r"gridchorus\[rl\]"):
        parallel_env(FAULTY)


def test_the_pages_example(capsys):
    code = "\n".join(docs.blocks("docs/learning.md", "python"))
    exec(code, {})
    promised = [line.partition("  # ")[2] for line in code.splitlines() if line.lstrip().startswith("print(")]
    assert capsys.readouterr().out.splitlines() == promised
