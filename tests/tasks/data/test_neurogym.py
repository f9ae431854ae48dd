"""On the real NeuroGym. ``.ci/run`` runs this file again once it has installed the extra."""

import random
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
import torch

from torch_dagger_tasks._cli import main
from torch_dagger_tasks.data import NeuroGymTask, YangTasks, _objectives

if not find_spec("neurogym"):
    pytest.skip("needs the neurogym extra", allow_module_level=True)

neurogym, gymnasium = import_module("neurogym"), import_module("gymnasium")

OPTIONS = {"AnnubesEnv-v0": {"session": {"v": 0.5, "a": 0.5}, "catch_prob": 0.3}}
REFUSED = {
    "Bandit-v0": "right action",
    "DawTwoStep-v0": "right action",
    "EconomicDecisionMaking-v0": "right action",
    "Null-v0": "right action",
    "Reaching1D-v0": "not its actions, 0 to 2",
    "Reaching1DWithSelfDistraction-v0": "not its actions, 0 to 2",
    "ReachingDelayResponse-v0": "no trials with discrete actions",
    "SpatialSuppressMotion-v0": "no trials with discrete actions",
    "perceptualdecisionmaking.roitman02-v0": "ReactionTime changes a trial",
}
ACCEPTED = sorted({*neurogym.envs.registration.all_envs(collections=True)} - {*REFUSED})


def everything(task, split="val"):
    loader = getattr(task, f"{split}_dataloader")()
    return [torch.cat(part) for part in zip(*loader, strict=True)]


def same(first, second):
    return all(map(torch.equal, first, second))


@pytest.fixture
def register(monkeypatch):
    def registered(make):
        spec = gymnasium.envs.registration.EnvSpec("Mine-v0", make)
        monkeypatch.setitem(gymnasium.registry, spec.id, spec)
        return spec.id

    return registered


@pytest.mark.parametrize("name", ACCEPTED)
def test_every_accepted_task_follows_the_seed_and_has_actions_for_targets(name):
    def task(seed):
        return NeuroGymTask(name, OPTIONS.get(name), eval_size=45, seed=seed)

    first = task(0)
    inputs, targets = drawn = everything(first)
    assert same(drawn, everything(task(0)))
    assert not same(drawn, everything(task(1))) and not same(drawn, everything(first, "test"))
    assert inputs.shape == (*targets.shape, first.input_size) and inputs.isfinite().all()
    assert {*targets.unique().tolist()} <= {-100, *range(first.output_size)} and targets.max() > 0


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        *((name, {}, cause) for name, cause in REFUSED.items()),
        ("Nothing-v0", {}, "cannot make"),
        ("AnnubesEnv-v0", {}, "cannot make.*'session'"),
        ("GoNogo-v0", {"delay": 5}, "cannot make.*'delay'"),
        ("GoNogo-v0", {"dt": 1000}, "shorter than one step"),
        ("CartPole-v1", {}, "no trials"),
    ],
)
def test_an_unsuitable_task_is_refused_with_the_cause(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        NeuroGymTask(name, options)


def test_inputs_that_only_a_step_would_add_are_refused(register):
    class Echo(neurogym.envs.native.gonogo.GoNogo):
        def post_step(self, ob, *rest):
            return ob + 1, *rest

    with pytest.raises(ValueError, match="Echo changes a trial"):
        NeuroGymTask(register(lambda: Echo()))
    with pytest.raises(ValueError, match="Noise changes a trial"):
        NeuroGymTask(register(lambda: neurogym.wrappers.Noise(neurogym.make("GoNogo-v0"))))


def test_a_scheduler_uses_both_rings_and_each_draws_its_own_directions():
    inputs, targets = everything(NeuroGymTask("yang19.go-v0", eval_size=200))
    assert inputs.flatten(0, 1).any(0).all()
    ring, direction = np.divmod(inputs[:, 7, 1:].argmax(1).numpy(), 16)
    assert np.array_equal(targets[:, -1], direction + 1) and ring.mean() == 0.5
    assert np.mean(direction[ring == 0] == direction[ring == 1]) < 0.2


def test_a_wrapper_that_biases_blocks_of_trials_is_kept():
    _, targets = everything(NeuroGymTask("perceptualdecisionmaking.ibl20-v0", eval_size=720))
    left = (targets[:, -1] == 1).float().view(4, 2, 90).mean((0, 2))
    assert left.tolist() == pytest.approx([0.8, 0.2], abs=0.07)


def test_global_generators_are_seeded_and_left_as_they_were():
    timing = {"delay": lambda: np.random.uniform(0, 900), "stimulus": lambda: random.randrange(900)}
    drawn = []
    for seed in (1, 2):
        np.random.seed(seed)
        random.seed(seed)
        drawn.append(everything(NeuroGymTask("GoNogo-v0", {"timing": timing}, eval_size=20)))
        assert np.random.rand() == np.random.RandomState(seed).rand()
        assert random.random() == random.Random(seed).random()
    assert same(*drawn)


def test_the_order_of_a_set_does_not_change_the_noise(register):
    def drawn(order):
        class Ordered(set):
            def __iter__(self):
                return iter(order)

        def make():
            task = neurogym.make("AnnubesEnv-v0", session={("a", "v"): 1}, catch_prob=0).unwrapped
            task.modalities = Ordered(order)
            return task

        return everything(NeuroGymTask(register(make), eval_size=4))

    assert same(drawn("av"), drawn("va"))


@pytest.mark.parametrize("name", ["DelayMatchSample-v0", "ContextDecisionMaking-v0"])
def test_trials_are_those_of_a_plain_loop_padded_with_steps_that_are_not_scored(name):
    inputs, targets = everything(NeuroGymTask(name, eval_size=20, seed=3))
    plain = gymnasium.envs.registration.load_env_creator(gymnasium.spec(name).entry_point)()
    plain.seed(int(np.random.default_rng([3, 1]).integers(2**31)))
    for seen, actions in zip(inputs, targets, strict=True):
        plain.new_trial()
        end = len(plain.gt)
        assert np.array_equal(seen[:end], plain.ob) and np.array_equal(actions[:end], plain.gt)
        assert not seen[end:].any() and (actions[end:] == -100).all()
    right = 99.0 * torch.nn.functional.one_hot(targets.where(targets >= 0, 1))
    assert _objectives.metric("recall", right, targets) == 1
    assert _objectives.loss("recall", right, targets) == 0


def test_match_to_sample_has_answers_that_follow_from_its_inputs():
    task = NeuroGymTask("DelayMatchSample-v0", {"timing": {"delay": 2000}}, eval_size=50)
    inputs, targets = everything(task)
    sample, test = (inputs[:, start : start + 5, 1:].sum(1).argmax(1) for start in (3, 28))
    assert torch.equal(targets[:, -1], torch.where(sample == test, 1, 2))


def test_yangs_rule_says_which_task_a_trial_is_from():
    task = YangTasks(eval_size=400)
    inputs, targets = everything(task)
    assert inputs.shape == (400, 32, task.input_size) and targets.max() == task.output_size - 1
    assert inputs.flatten(0, 1).any(0).all()
    rules, running = inputs[:, 0, 33:].argmax(1), targets != -100
    assert rules.bincount().tolist() == [20] * 20 and len({*task.rules}) == 20
    assert torch.equal(inputs[..., 33:], torch.eye(20)[rules, None] * running[..., None])
    answers = targets[torch.arange(400), running.sum(1) - 1]
    directions = inputs[:, 7, 1:33].argmax(1) % 16
    for rule, turn in {"go": 0, "rtgo": 0, "dlygo": 0, "anti": 8, "dlyanti": 8}.items():
        rows = rules == task.rules.index(rule)
        assert torch.equal(answers[rows], (directions[rows] + turn) % 16 + 1)
    assert {task.rules[rule] for rule in rules[answers == 0]} == {"dms", "dnms", "dmc", "dnmc"}
    fixating = torch.eye(17)[0].expand(400, 32, 17)
    score = _objectives.metric(task.objective, fixating, targets)
    assert score == (answers == 0).float().mean()


def test_yangs_trials_follow_the_seed_and_are_drawn_once(monkeypatch):
    task = YangTasks(dt=200, train_size=7, eval_size=30)
    drawn = everything(task)
    assert drawn[0].shape == (30, 14, 53) and not same(drawn, everything(task, "test"))
    assert same(drawn, everything(YangTasks(dt=200, eval_size=30)))
    assert not same(drawn, everything(YangTasks(dt=200, eval_size=30, seed=1)))
    everything(task, "train")
    monkeypatch.delattr(neurogym, "make")
    assert len(everything(task, "train")[0]) == 7
    with pytest.raises(ValueError, match="dt must be from 1 to 200"):
        YangTasks(dt=250)


def test_yangs_tasks_train_through_fit_and_compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # Lightning sets it, and this puts it back
    data = ["--data=YangTasks", "--data.train_size=60", "--data.eval_size=20"]
    model = ["--model.cell=rate", "--model.activation=relu", "--model.hidden_size=8"]
    assert main(["fit", *data, *model, "--trainer.max_steps=2", "--trainer.accelerator=cpu"]) == 0
    assert "test_accuracy" in capsys.readouterr().out
    (tmp_path / "sweep.yaml").write_text(
        "tables: {table: {row: {cell: rate, activation: relu, hidden_size: 8}}}\n"
        "columns: {Yang: {task: yang, optional: true, steps: 2, rates: [0.01],\n"
        "  data: {train_size: 60, eval_size: 20}}}"
    )
    assert main(["compare", "--config=sweep.yaml", "--output=out", "--seeds=1"]) == 0
    assert "Yang, accuracy" in (tmp_path / "out" / "results.md").read_text(encoding="utf-8")
