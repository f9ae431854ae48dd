import gzip
import math
import struct

import numpy as np
import pytest
import torch

from torch_dagger_tasks.data import CharacterTask, MNISTTask
from torch_dagger_tasks.data._objectives import metric


def splits(task):
    loaders = task.train_dataloader(), task.val_dataloader(), task.test_dataloader()
    return [[torch.cat(part) for part in zip(*loader, strict=True)] for loader in loaders]


def digits(count):
    """Images whose pixel 100 is their number, labelled with its last digit."""
    images = np.zeros((count, 784), np.uint8)
    images[:, 100] = np.arange(count)
    return images, np.arange(count, dtype=np.uint8) % 10


def numbers_in(task):
    found = []
    for inputs, labels in splits(task):
        numbers = (inputs.flatten(1)[:, 100] * 255).round().long()
        assert torch.equal(numbers % 10, labels)
        found.append(numbers.tolist())
    return found


def write_idx(folder, suffix="", pack=bytes):
    for prefix, count in (("train", 24), ("t10k", 5)):
        images, labels = digits(count)
        for name, array in (("images-idx3", images.reshape(-1, 28, 28)), ("labels-idx1", labels)):
            header = struct.pack(f">{array.ndim + 1}I", 0x800 + array.ndim, *array.shape)
            (folder / f"{prefix}-{name}-ubyte{suffix}").write_bytes(pack(header + array.tobytes()))


@pytest.mark.parametrize("packing", [(), (".gz", gzip.compress)])
def test_idx_keeps_its_test_set(tmp_path, packing):
    write_idx(tmp_path, *packing)
    train, val, test = numbers_in(MNISTTask(tmp_path, pixels_per_step=28))
    assert (sorted(train + val), len(val), test) == (list(range(24)), 2, list(range(5)))


@pytest.mark.parametrize("label_first", [True, False])
def test_csv_splits_are_disjoint(tmp_path, label_first):
    table = np.column_stack(digits(40)[:: -1 if label_first else 1])
    header = "label,pixels" if label_first else ""
    np.savetxt(tmp_path / "mnist.csv", table, "%d", ",", header=header, comments="")
    train, val, test = numbers_in(MNISTTask(tmp_path))
    assert (len(train), len(val), len(test)) == (28, 4, 8)
    assert sorted(train + val + test) == list(range(40))


def test_one_permutation_serves_every_split(tmp_path):
    write_idx(tmp_path)
    task = MNISTTask(tmp_path, permuted=True)
    places = {inputs.sum(0).argmax().item() for inputs, _ in splits(task)}
    assert len(places) == 1 and places != {100}


def test_bad_mnist_files_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="IDX"):
        MNISTTask(tmp_path)
    for text in ("", "1,2,3\n", "1,2\n1,x\n"):
        (tmp_path / "mnist.csv").write_text(text)
        with pytest.raises(ValueError, match="784 pixels"):
            MNISTTask(tmp_path)
    write_idx(tmp_path, pack=lambda content: content[:-1])
    with pytest.raises(ValueError, match="not a whole IDX file"):
        MNISTTask(tmp_path)
    with pytest.raises(ValueError, match="must divide"):
        MNISTTask(tmp_path, pixels_per_step=5)


def test_characters_are_split_in_order_and_shifted_by_one(tmp_path):
    text = "aβ😀 " * 18 + "valitest."
    (tmp_path / "text").write_text(text, encoding="utf-8")
    task = CharacterTask(tmp_path / "text", length=4)
    train, val, test = splits(task)

    def spell(codes):
        return "".join(task.alphabet[code] for code in codes.flatten())

    assert spell(train[0].argmax(-1)) == text[:72]
    assert [spell(val[0].argmax(-1)), spell(val[1]), spell(test[1])] == ["vali", "alit", "est."]
    uniform = torch.zeros(1, 4, task.output_size)
    assert metric("predict", uniform, test[1]) == pytest.approx(math.log2(len(set(text))))


@pytest.mark.parametrize(("content", "message"), [(b"short", "longer"), (b"\xff" * 9000, "UTF-8")])
def test_bad_text_is_refused(tmp_path, content, message):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        CharacterTask(tmp_path / "text")


@pytest.mark.realdata
def test_the_public_files(data_dir):
    assert CharacterTask(data_dir / "tinyshakespeare.txt").input_size == 65
    for inputs, labels in splits(MNISTTask(data_dir)):
        assert len(labels.unique()) == 10  # the file is sorted by label
        assert inputs.mean() == pytest.approx(0.13, abs=0.01)
