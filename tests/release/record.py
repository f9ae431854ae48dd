"""Write down what a release offers and stores: ``python tests/release/record.py FOLDER``.

Run it once, with that release installed, and name the folder after its commit. A recorded folder is
never written again.
"""

import argparse
import dataclasses
import inspect
import json
import os
import shutil
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from torch import nn

TASK_MODULES = ("baselines", "callbacks", "comparison", "data", "detection", "models", "reaching")
MODULES = [
    "torch_dagger",
    *(f"torch_dagger.{name}" for name in ("diagnostics", "init", "io", "plot", "substrates")),
    *(f"torch_dagger_tasks.{name}" for name in TASK_MODULES),
]
COMMANDS = {
    "torch_dagger._cli": [["inspect"], ["reweight"]],
    "torch_dagger_tasks._cli": [["compare"], ["frontier"], ["paper"]],
}
MATRIX = np.array([[0, 1.5, 0, -1], [-2, 0, 0.5, 0], [0, 3, 0, 0], [1, 0, 0.25, 0]]) / 8
LABELS = ["=1+1", "007", "AVAL", "é, β"]
WITH_LENGTH = {"hidden_size": 6, "cell": "gru", "init": "ring", "length": 4, "density": 1.0}
SWEEP = """
model: { hidden_size: 6 }
data: { batch_size: 8, eval_size: 8 }
tables:
  Dale's law:
    ring: { init: ring, density: 1.0 }
    ring with length: { init: ring, length: 4, density: 1.0 }
columns:
  adding: { task: adding, data: { length: 4 }, steps: 2, rates: [0.01, [0.003, 0.1]] }
"""
COMPARE = ["compare", "--config=comparison/sweep.yaml", "--output=comparison", "--seeds=1"]


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Each public name with its parameters, or with its value if it is a constant."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}:{name}", getattr(module, name)
            if callable(value):
                found[path] = signature(value)
            elif not inspect.ismodule(value):
                found[path] = {"contains": list(value)}
            for owner in getattr(value, "__mro__", ()):
                if owner.__module__.startswith("torch_dagger"):
                    for member in (key for key in vars(owner) if not key.startswith("_")):
                        held = getattr(value, member)
                        found[f"{path}.{member}"] = signature(held) if callable(held) else None
    return found


def flags(module, words):
    """The flags of a command, with their defaults and choices."""
    parsers = []

    def keep(parser):
        parsers.append(parser)
        return ""

    # The first parser of torch-dagger-tasks sees only the first word.
    with mock.patch.object(argparse.ArgumentParser, "format_help", keep), suppress(SystemExit):
        import_module(module).main([*words, "--help"])
    return {
        flag: {"default": repr(action.default), "choices": list(action.choices or [])}
        for action in parsers[-1]._actions
        for flag in action.option_strings
    }


def stored_modules():
    from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN, constrain_
    from torch_dagger_tasks.models import ElmanRNN, NonNormalRNN, SequenceModel

    mask, signs = torch.rand(6, 6) < 0.7, [1, 1, 1, 1, -1, -1]
    types = ["b", "a", "b", "c"]
    return {
        "dale": DaggerRNN(nn.RNN(2, 6), 1, mask=mask, signs=signs),
        "lstm": DaggerRNN(nn.LSTM(2, 3, bidirectional=True), hold="sparsity"),
        "budget": DaggerRNN(nn.GRU(2, 4), budget=0.01, score="chain"),
        "wrapped rate": DaggerRNN(RateRNN.from_matrix(MATRIX, 2), initialize=False),
        "rate": RateRNN(2, 5, density=0.6, tau=10, dt=2, activation="softplus"),
        "rate from a matrix": RateRNN.from_matrix(MATRIX, 2),
        "elman": ElmanRNN(2, 4),
        "nnrnn": NonNormalRNN(2, 4),
        "model": SequenceModel(2, 1, "regress", hidden_size=6, init="dagger"),
        "dale model": SequenceModel(2, 1, "regress", hidden_size=6, density=0.7),
        "ring": DaggerRNN(ElmanRNN(2, 6), init="ring", mask=1 - torch.eye(6), signs=signs),
        "unprojected": DaggerRNN(nn.GRU(2, 6, 2), mask=mask, signs=signs, project=False),
        "transposed": DaggerRNN(nn.RNN(2, 6), signs=signs, transposed=True, balance=True),
        "nested": DaggerRNN(nn.Sequential(nn.Linear(2, 3), nn.RNN(3, 6)), signs=signs),
        "taus": RateRNN.from_matrix(MATRIX, 2, tau=[1, 2, 3, 4]),
        "sparse": SparseRateRNN(MATRIX, 2),
        "sparse ends": SparseRateRNN(MATRIX, 2, inputs=[1], outputs=[3, 0], tau=[1, 2, 3, 4]),
        "ring model": SequenceModel(2, 1, "regress", hidden_size=6, init="ring", density=1.0),
        "held": constrain_(nn.RNN(2, 6), mask=mask, signs=signs),
        "held lstm": constrain_(nn.LSTM(2, 6, 2), mask=mask, hold="sparsity"),
        "held unprojected": constrain_(nn.GRU(2, 6), mask=mask, signs=signs, project=False),
        "held transposed": constrain_(nn.RNN(2, 6), signs=signs, transposed=True),
        "held readout": constrain_(
            nn.Sequential(nn.Linear(2, 6), nn.Linear(6, 3)), "1.weight", signs=signs
        ),
        "held rate": constrain_(RateRNN.from_matrix(MATRIX, 2)),
        "additive": SparseRateRNN(MATRIX, 2, update="additive"),
        "typed": SparseRateRNN(MATRIX, 2, cell_types=types, tau=2),
        "typed additive": SparseRateRNN(
            MATRIX, 2, cell_types=types, update="additive", normalize_rows=True, outputs=[2]
        ),
        "frozen": SparseRateRNN(MATRIX, 2, freeze=True, normalize_rows=True),
        "length": DaggerRNN(nn.RNN(2, 6, nonlinearity="relu"), init="ring", length=20),
        "length lstm": DaggerRNN(nn.LSTM(2, 6), init="ring", length=20, signs=signs),
        "length rate": DaggerRNN(RateRNN(2, 6), init="ring", length=20),
        "length model": SequenceModel(2, 1, "regress", **WITH_LENGTH),
    }


def first(outputs):
    return outputs[0] if isinstance(outputs, tuple) else outputs


def write_objects(folder):
    from torch_dagger import dagger, diagnostics
    from torch_dagger.io import Network
    from torch_dagger_tasks.data import CopyTask

    torch.manual_seed(0)
    modules, inputs = stored_modules(), torch.randn(3, 4, 2)
    for module in modules.values():  # so that nothing stored is still at its start
        first(module(inputs)).sum().backward()
        torch.optim.Adam(module.parameters(), 0.05).step()
        module.zero_grad()
    outputs = {name: first(module(inputs)).detach() for name, module in modules.items()}
    states = {name: module.state_dict() for name, module in modules.items()}
    torch.save({"inputs": inputs, "outputs": outputs, "states": states}, folder / "states.pt")
    torch.save(modules, folder / "modules.pt")
    result = dagger(MATRIX, dynamics="leaky")
    values = {
        "result": result,
        "report": diagnostics.report(result.matrix, dynamics="leaky"),
        "curve": diagnostics.transient_curve(result.matrix, [0, 1], dynamics="leaky"),
        "memory": diagnostics.memory(MATRIX, dynamics="discrete", steps=3),
        "network": Network(MATRIX, LABELS),
        "task": CopyTask(delay=2, train_size=8, eval_size=8),
        "functions": {
            f"{module.__name__}:{name}": getattr(module, name)
            for module in map(import_module, MODULES)
            for name in module.__all__
            if callable(getattr(module, name))
        },
    }
    torch.save(values, folder / "values.pt")


def write_checkpoints(folder):
    import pytorch_lightning as pl

    from torch_dagger_tasks.data import AddingTask
    from torch_dagger_tasks.detection import DetectionTrials, Detector
    from torch_dagger_tasks.models import SequenceModel
    from torch_dagger_tasks.reaching import Reacher, ReachingTrials

    torch.manual_seed(0)
    options = {"hidden_size": 6, "init": "dagger", "init_options": {"beta": np.float64(1)}}
    model = SequenceModel(2, 1, "regress", learning_rate=np.float32(0.01), **options)
    detector = Detector(MATRIX - np.eye(4), readout="learned")
    options = {"hidden_size": 6, "init": "ring", "density": 1.0, "recurrent_rate": 0.1}
    adding = AddingTask(length=4, train_size=8, eval_size=8)
    reacher = Reacher(MATRIX, targets=np.arange(10.0).reshape(1, 5, 2), units=[0, 2])
    runs = {
        "numpy_numbers": (model, adding),
        "ring": (SequenceModel(2, 1, "regress", **options), adding),
        "detector": (detector, DetectionTrials(detector.input_direction)),
        "reacher": (reacher, ReachingTrials(reacher)),
    }
    for name, (module, data) in runs.items():
        trainer = pl.Trainer(max_steps=2, logger=False, enable_checkpointing=False)
        trainer.fit(module, data)
        trainer.save_checkpoint(folder / f"{name}.ckpt")


def write_networks(folder):
    from torch_dagger.io import Network, write_network

    for rows in ("senders", "receivers"):
        network = dataclasses.replace(Network(MATRIX, LABELS), rows=rows)
        for suffix in ("csv", "tsv", "xlsx", "parquet", "feather"):
            write_network(network, folder / f"{rows}.{suffix}", layout="matrix")
    for suffix in ("npy", "npz", "mtx", "mat"):
        write_network(Network(MATRIX, LABELS), folder / f"array.{suffix}")
    for suffix in ("csv", "txt.gz", "xlsx", "parquet", "feather"):
        write_network(Network(MATRIX, LABELS), folder / f"edges.{suffix}", layout="edges")


def write_results():
    from torch_dagger_tasks._cli import main

    assert not main(["paper", "--quick", "--only", "table1", "--output", "paper"])
    Path("comparison").mkdir()
    Path("comparison/sweep.yaml").write_text(SWEEP)
    assert not main(COMPARE)
    fit = ["fit", "--data=AddingTask", "--data.length=4", "--data.eval_size=8"]
    model = [f"--model.{name}={value}" for name, value in WITH_LENGTH.items()]
    assert not main([*fit, *model, "--trainer.max_steps=2"])
    for folder in ("paper", "comparison", "lightning_logs"):
        shutil.make_archive(folder, "zip", folder)
        shutil.rmtree(folder)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    surface = {
        "names": public_names(),
        "flags": {
            " ".join([module, *words]): flags(module, words)
            for module, commands in COMMANDS.items()
            for words in commands
        },
    }
    with open("surface.json", "x") as file:
        print(json.dumps(surface), file=file)
    Path("networks").mkdir()
    write_objects(Path())
    write_checkpoints(Path())
    write_networks(Path("networks"))
    write_results()
