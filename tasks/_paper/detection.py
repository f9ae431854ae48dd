"""Figure 5: the signal-detection task, run through ``Trainer.test``."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torchmetrics.functional.classification import binary_roc

from .._lightning import pl
from ..detection import DetectionTrials, Detector, expected_auc
from .lab import L0, Case, Lab, dagger_at
from .output import canvas, color

AMPLITUDES = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_SHOWN = 0.01


def figure5(lab: Lab) -> tuple[dict[str, Any], Figure]:
    plan = lab.plan
    methods = [L0, plan.soc, dagger_at(0), dagger_at(3), dagger_at(6)]
    found = lab.sweep(auc, methods, plan.small, plan.seeds)
    seed = plan.shown(2)
    figure = canvas(13, 4)
    grid = figure.add_gridspec(len(methods), 3)
    sweep, roc = figure.add_subplot(grid[:, 0]), figure.add_subplot(grid[:, 1])
    fine = np.geomspace(AMPLITUDES[0], AMPLITUDES[-1], 80)
    for row, method in enumerate(methods):
        results, shade = found[method.label], color(method)
        exact = [np.mean([expected_auc(gain, a) for gain in results["gain"]]) for a in fine]
        sweep.semilogx(fine, exact, color=shade, label=method.label)
        sweep.semilogx(AMPLITUDES, np.mean(results["auc"], axis=0), "o", color=shade, markersize=4)

        detector = Detector(lab.matrix(Case(method, plan.small, seed)))
        inputs, noise, labels = next(iter(_trials(lab, detector, _SHOWN, seed).test_dataloader()))
        scores = detector(inputs, noise)
        area = results["auc"][seed][AMPLITUDES.index(_SHOWN)]
        false_alarms, hits, _ = binary_roc(scores, labels)
        roc.plot(false_alarms, hits, color=shade, label=f"{method.label}: {area:.2f}")

        ax = figure.add_subplot(grid[row, 2], yticks=[])
        bins = np.linspace(-3, 6, 46).tolist()
        ax.hist(scores[labels == 0].numpy(), bins, histtype="step", color="black")
        ax.hist(scores[labels == 1].numpy(), bins, color=shade, alpha=0.8)
        ax.text(0.99, 0.9, method.label, transform=ax.transAxes, ha="right", va="top", size="small")
        ax.set(xlabel="statistic", title="" if row else "(c) null (line) and signal (filled)")
        ax.label_outer()
    sweep.set(xlabel="signal amplitude", ylabel="ROC AUC")
    sweep.set_title("(a) simulated (dots) and closed form")
    roc.set(xlabel="false alarms", ylabel="hits", title=f"(b) amplitude {_SHOWN}, seed {seed}")
    for ax in (sweep, roc):
        ax.legend(frameon=False, fontsize="small")
    return {"n": plan.small, "amplitudes": AMPLITUDES, "methods": found}, figure


def auc(lab: Lab, case: Case) -> dict[str, Any]:
    detector = Detector(lab.matrix(case))
    with _hushed():
        trainer = pl.Trainer(
            accelerator="cpu", logger=False, enable_checkpointing=False, enable_progress_bar=False
        )
        runs = [
            trainer.test(detector, datamodule=_trials(lab, detector, a, case.seed), verbose=False)
            for a in AMPLITUDES
        ]
    return {"gain": detector.gain, "auc": [run[0]["test_auc"] for run in runs]}


def _trials(lab: Lab, detector: Detector, amplitude: float, seed: int) -> DetectionTrials:
    direction = detector.input_direction
    count = lab.plan.trials
    return DetectionTrials(direction, amplitude, trials=count, batch_size=count, seed=seed)


@contextmanager
def _hushed() -> Iterator[None]:
    """Keep Lightning's banner and advice, repeated for every job, out of the progress lines."""
    logger = logging.getLogger(pl.__name__)
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=pl.__name__)
            yield
    finally:
        logger.setLevel(level)
