"""Compare your own models with ours, on your own data, each at its best learning rate."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from numbers import Real
from tempfile import TemporaryDirectory
from typing import Any, Literal

from torch_dagger._support import publish

from ._compare._builders import PRESETS, from_settings
from ._compare._report import Comparison
from ._compare._runs import (
    DEFAULT_RATES,
    DEFAULT_STEPS,
    TUNING_SEED,
    Entry,
    Protocol,
    Rates,
    is_whole,
    read_rates,
    read_tune,
)
from ._compare._schedule import check_entries, run_sweep
from ._compare._workers import this_process
from ._store import Store
from .data import SequenceTask
from .models import SequenceLearner

__all__ = ["Comparison", "compare"]
publish(__name__, Comparison)


def compare(
    models: Mapping[str, Callable[..., SequenceLearner] | Mapping[str, Any] | str],
    task: SequenceTask,
    *,
    rates: float | Iterable[Any] | None = DEFAULT_RATES,
    steps: int = DEFAULT_STEPS,
    seeds: int | Sequence[int] = 3,
    output: str | os.PathLike[str] | None = None,
    tune: Mapping[str, Any] | None = None,
    rechecks: int = 0,
    schedule: Literal["constant", "trapezoid"] = "trapezoid",
    clip: float | None = 1.0,
    checks: int = 10,
    validation_batches: int | None = None,
    split: Literal["test", "val"] = "test",
    device: str = "cpu",
    progress: bool = True,
) -> Comparison:
    """Tune each model on validation data, train it again on fresh seeds, and test it.

    All models see the same batches, and are scored by the task's objective. A row for the trivial
    predictor, which ignores its inputs, shows what there is to beat.

    Args:
        models: Maps each row's name to a function ``build(task)`` that makes a new
            ``SequenceLearner``; or to a dict of ``SequenceModel``'s settings; or to the name of a
            preset: "example" (the one we recommend), "chrono", "stock", "dagger", "orthogonal" or
            "nnrnn".
        task: Any ``SequenceTask``.
        rates: The learning rates to try. Each replaces the optimiser's own, and parameter groups
            keep their ratios to that. One rate is used without tuning, and None leaves each
            learner its own.
        steps: The updates in each run.
        seeds: How many seeds to test on, counting from 1, or a list of them. Tuning uses seed 0.
        output: A folder for the table, the curves and every finished run. A later call takes from
            it the runs whose model, data and settings are the same.
        tune: Further settings to try, as in ``{"radius": [1, 1.4, 2]}``, or such a dict for each
            model's name. A function gets them as keywords. They are tuned one at a time, and the
            learning rate last. Until its turn each has its first value, so put your best guess
            first.
        rechecks: Guards against a trial that was lucky. The leading one is run on a second seed
            and judged by its mean, until one stays in the lead or this many have been rerun.
        schedule: For learners without a scheduler. "trapezoid" warms up for the first tenth of the
            run and falls to zero over the second half.
        clip: The largest norm of the gradient, or None.
        checks: How often a run is validated, for its curve.
        validation_batches: The batches of 128 in each validation; by default all.
        split: "val" reports validation figures, so that the test data stays unseen while you work.
        device: Where to train.
        progress: Write a line to stderr after each run.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError(
            f"models must map names to models, as in {{'mine': build}}; got {models!r}"
        )
    if not all(hasattr(task, name) for name in ("train_dataloader", "output_size", "objective")):
        raise TypeError(
            "task must be a SequenceTask, such as SeriesTask(inputs, targets); got a "
            f"{type(task).__name__}"
        )
    protocol = Protocol(steps, checks, validation_batches, schedule, clip, split, str(device))
    tried = (
        [Rates(None)]
        if rates is None
        else read_rates([rates] if isinstance(rates, Real) else rates)
    )
    tunes = _tune_by_model(dict(tune or {}), list(models))
    entries = [
        Entry(
            "",
            str(name),
            "",
            lambda: task,
            _builder(name, model),
            protocol,
            tried,
            tunes[name],
            rechecks,
        )
        for name, model in models.items()
    ]
    fresh = _fresh_seeds(seeds, is_tuned=any(entry.trial_count for entry in entries))
    with this_process() as workers, ExitStack() as stack:
        task.prepare_data()
        task.setup("fit")
        task.setup("test")
        check_entries(entries)
        folder = stack.enter_context(TemporaryDirectory()) if output is None else output
        store = Store(folder, {"command": "compare"})
        comparison = Comparison(run_sweep(entries, store, fresh, workers, progress), split)
    if output is not None:
        comparison._write(store.folder)
    return comparison


def _builder(name: str, model: Any) -> Callable[..., SequenceLearner]:
    if isinstance(model, Mapping):
        return partial(from_settings, dict(model))
    if isinstance(model, str) and model.lower() in PRESETS:
        return PRESETS[model.lower()]
    if not callable(model) or hasattr(model, "state_dict"):
        raise ValueError(
            f"model {name!r} must be a function that builds a new learner from the task, a dict of "
            f"SequenceModel's settings, or one of {list(PRESETS)}; got "
            f"{model if isinstance(model, str) else type(model).__name__!r}"
        )
    return model


def _tune_by_model(tune: dict[str, Any], names: list[str]) -> dict[str, dict[str, list[Any]]]:
    own = {name: dict(values) for name, values in tune.items() if isinstance(values, Mapping)}
    if unknown := own.keys() - set(names):
        raise ValueError(f"tune names {min(unknown)!r}, which is none of the models {names}")
    shared = {setting: values for setting, values in tune.items() if setting not in own}
    return {name: read_tune(shared | own.get(name, {})) for name in names}


def _fresh_seeds(seeds: Any, is_tuned: bool) -> list[int]:
    listed = list(
        range(1, seeds + 1) if is_whole(seeds) else seeds if isinstance(seeds, Iterable) else []
    )
    if (
        not listed
        or not all(is_whole(x) and x >= 0 for x in listed)
        or len(set(listed)) < len(listed)
    ):
        raise ValueError(
            f"seeds must be a positive count, or a list of distinct seeds; got {seeds!r}"
        )
    if is_tuned and TUNING_SEED in listed:
        raise ValueError(f"seed {TUNING_SEED} is used for tuning, so it is not fresh; leave it out")
    return [int(seed) for seed in listed]
