"""Train your own Lightning model, started as a DAGGER path, to recall symbols after a delay."""

import pytorch_lightning as pl
import torch
from torch import nn

from torch_dagger.init import align_input_, dagger_path_
from torch_dagger_tasks.callbacks import SpectrumMonitor
from torch_dagger_tasks.data import CopyTask
from torch_dagger_tasks.models import ElmanRNN


class Recall(pl.LightningModule):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.rnn = ElmanRNN(inputs, 64, activation="modrelu")
        dagger_path_(self.rnn.weight_hh)
        align_input_(self.rnn.weight_ih, self.rnn.weight_hh)
        self.readout = nn.Linear(64, outputs)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return self.readout(self.rnn(inputs)[0])

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        inputs, targets = batch
        return nn.functional.cross_entropy(self(inputs).transpose(1, 2), targets)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=2e-3)


if __name__ == "__main__":
    pl.seed_everything(0)
    task = CopyTask(delay=30, symbols=5)
    model = Recall(task.input_size, task.output_size)
    trainer = pl.Trainer(max_steps=300, gradient_clip_val=1.0, callbacks=[SpectrumMonitor()])
    trainer.fit(model, task.train_dataloader())

    inputs, targets = next(iter(task.test_dataloader()))
    recalled = model(inputs).argmax(-1) == targets
    print(f"recall accuracy: {recalled[:, -task.symbols :].float().mean():.2f}")
