"""The recordings and series that real_signals.py trains on, as arrays."""

import io
import wave
import zipfile
from pathlib import Path

import numpy as np
import torch

Examples = tuple[np.ndarray, np.ndarray]  # inputs of shape (examples, time, channels), and labels

SAMPLE_RATE, WINDOW, HOP, FRAMES, BANDS = 8000, 256, 80, 100, 24


def spoken_digits(archive: Path) -> tuple[Examples, Examples]:
    """Log-mel spectrograms of the Free Spoken Digit Dataset. Takes 0 to 4 are its test set."""
    with zipfile.ZipFile(archive) as folder:
        names = sorted(name for name in folder.namelist() if name.endswith(".wav"))
        sounds = np.stack([_samples(folder.read(name)) for name in names])
    digits, _, takes = zip(*(Path(name).stem.split("_") for name in names), strict=True)
    labels, is_test = np.array(digits, int), np.array(takes, int) < 5
    spectra = torch.stft(
        torch.from_numpy(sounds),
        WINDOW,
        HOP,
        window=torch.hann_window(WINDOW),
        center=False,
        return_complex=True,
    )
    inputs = np.log(spectra.abs().square().mT.numpy() @ _mel_filters() + 1e-6).astype(np.float32)
    return (inputs[~is_test], labels[~is_test]), (inputs[is_test], labels[is_test])


def mnist_1d() -> tuple[Examples, Examples]:
    """Greydanus and Kobak's MNIST-1D, which the ``mnist1d`` package generates."""
    from mnist1d.data import make_dataset

    made = make_dataset()
    return (made["x"][..., None], made["y"]), (made["x_test"][..., None], made["y_test"])


def _samples(recording: bytes) -> np.ndarray:
    """The recording, cut or padded with silence to the length of the frames."""
    with wave.open(io.BytesIO(recording)) as file:
        sound = np.frombuffer(file.readframes(file.getnframes()), "<i2") / np.float32(2**15)
    length = WINDOW + HOP * (FRAMES - 1)
    return np.pad(sound[:length], (0, max(0, length - len(sound))))


def _mel_filters() -> np.ndarray:
    """Triangles from 60 to 3,900 Hz, evenly spaced on the mel scale."""
    corners = 700 * (np.geomspace(1 + 60 / 700, 1 + 3900 / 700, BANDS + 2) - 1)
    hertz = np.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE)
    return np.stack([np.interp(hertz, corners[k : k + 3], [0, 1, 0]) for k in range(BANDS)], 1)
