"""Train your own Lightning model, sparse and under Dale's law, to recall symbols after a delay."""

import pytorch_lightning as pl
import torch
from torch import nn

from torch_dagger import DaggerRNN
from torch_dagger_tasks.callbacks import SpectrumMonitor
from torch_dagger_tasks.data import CopyTask
from torch_dagger_tasks.models import ElmanRNN


class Recall(pl.LightningModule):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        mask = (torch.rand(128, 128) < 0.2).fill_diagonal_(False)
        signs = [1] * 102 + [-1] * 26
        cell = ElmanRNN(inputs, 128, activation="modrelu")
        nn.init.normal_(cell.weight_ih, std=0.2)
        self.rnn = DaggerRNN(cell, init="ring", mask=mask, signs=signs)
        self.readout = nn.Linear(128, outputs)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return self.readout(self.rnn(inputs)[0])

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        inputs, targets = batch
        return nn.functional.cross_entropy(self(inputs).transpose(1, 2), targets)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # What acts at every step of a long delay has to change slowly.
        cell = self.rnn.module
        slow = {"params": [cell.weight_hh, cell.bias], "lr": 1e-4}
        fast = {"params": [cell.weight_ih, *self.readout.parameters()], "lr": 1e-2}
        return torch.optim.Adam([slow, fast])


if __name__ == "__main__":
    pl.seed_everything(0)
    task = CopyTask(delay=200, batch_size=16)
    model = Recall(task.input_size, task.output_size)
    trainer = pl.Trainer(max_steps=150, gradient_clip_val=1.0, callbacks=[SpectrumMonitor()])
    trainer.fit(model, task.train_dataloader())

    inputs, targets = next(iter(task.test_dataloader()))
    recalled = model(inputs).argmax(-1) == targets
    print(f"recall accuracy: {recalled[:, -task.symbols :].float().mean():.2f}")
