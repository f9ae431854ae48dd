"""A user's own data: ``SeriesTask``, ``ForecastTask`` and subclasses of ``SequenceTask``."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from pytorch_lightning import Trainer
from torch import nn

from torch_dagger_tasks.data import ForecastTask, SequenceTask, SeriesTask
from torch_dagger_tasks.models import SequenceLearner

INPUTS = np.random.default_rng(0).normal(500, 40, (50, 6))
LABELS = np.array(["slow"] * 40 + ["fast"] * 10)


def whole(task, split):
    return [torch.cat(part) for part in zip(*getattr(task, f"{split}_dataloader")(), strict=True)]


def test_the_splits_share_no_example_and_keep_the_classes_in_proportion():
    task = SeriesTask(INPUTS, LABELS, standardize=False)
    splits = [whole(task, split) for split in ("train", "val", "test")]
    assert [labels.bincount().tolist() for _, labels in splits] == [[6, 26], [2, 6], [2, 8]]
    inputs, labels = (torch.cat(part) for part in zip(*splits, strict=True))
    order, wanted = inputs[:, 0, 0].argsort(), INPUTS[:, 0].argsort()
    assert_allclose(inputs[order, :, 0], INPUTS[wanted], rtol=1e-6)
    assert (task.decode(torch.eye(2)[labels[order]]) == LABELS[wanted]).all()


def test_scaling_is_fitted_on_the_real_steps_of_the_training_split():
    rows = [row[: 2 + k % 5] for k, row in enumerate(INPUTS)]
    far = [row + 1000 for row in rows]
    task = SeriesTask(rows, INPUTS[:, 0], test=(far, INPUTS[:, 0]), validation=(far, INPUTS[:, 1]))
    inputs, targets, lengths = whole(task, "test")
    real = np.concatenate(rows)
    assert lengths.tolist() == list(map(len, rows)) and not inputs[0, 2:].any()
    assert_allclose(inputs[4, :, 0], (far[4] - real.mean()) / real.std(), rtol=1e-5)
    assert_allclose(task.decode(targets)[:, 0], INPUTS[:, 0], rtol=1e-6)
    torch.testing.assert_close(task.prepare(far), (inputs, lengths))


def test_nan_at_the_end_is_the_same_as_a_shorter_sequence():
    padded = np.c_[INPUTS, np.full((50, 3), np.nan)]
    padded[::2, 4:] = np.nan
    listed = [row[~np.isnan(row)] for row in padded]
    torch.testing.assert_close(*(whole(SeriesTask(x, LABELS), "test") for x in (padded, listed)))


@pytest.mark.parametrize(
    ("targets", "objective", "shape", "classes"),
    [
        (np.arange(50) % 2 + 1, "classify", (10,), [1, 2]),
        (torch.tensor([-1.0, 1.0] * 25)[:, None], "classify", (10,), [-1, 1]),
        (LABELS.astype(object), "classify", (10,), ["fast", "slow"]),
        (["None", "walk"] * 25, "classify", (10,), ["None", "walk"]),
        (INPUTS[:, 0], "regress", (10, 1), None),
        (INPUTS[:, :2].tolist(), "regress", (10, 2), None),
        (INPUTS.cumsum(1), "track", (10, 6, 1), None),
        (INPUTS > 500, "predict", (10, 6), [False, True]),
    ],
)
def test_the_targets_decide_the_objective(targets, objective, shape, classes):
    task = SeriesTask(INPUTS, targets)
    assert (task.objective, whole(task, "test")[1].shape, task.classes) == (
        objective,
        shape,
        classes,
    )


def test_targets_for_each_step_may_differ_in_length():
    rows = [row[: 2 + k % 5] for k, row in enumerate(INPUTS)]
    inputs, targets, _ = whole(SeriesTask(rows, [2 * row for row in rows]), "test")
    assert torch.allclose(inputs[:, :2], targets[:, :2], atol=1e-5)
    _, labels, lengths = whole(
        SeriesTask(rows, [np.where(x > 500, "a", "b") for x in rows]), "test"
    )
    assert torch.equal((labels != -100).sum(1), lengths)


def changed(array, place, value):
    array = array.astype(object if value is None else array.dtype)
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": changed(INPUTS, (17, 4), np.nan)}, "row 17 .* step 4"),
        ({"inputs": changed(INPUTS, (17, 5), np.inf)}, "row 17 .* step 5"),
        ({"inputs": changed(INPUTS, 17, np.nan)}, "row 17 .* empty"),
        ({"inputs": [*INPUTS[:49], INPUTS[:6]]}, "row 49 .* only the first axis"),
        ({"targets": changed(LABELS, 17, None)}, "row 17 .* missing target"),
        ({"targets": changed(INPUTS[:, 0], 17, np.nan)}, "row 17 .* missing target"),
        ({"inputs": np.ma.masked_equal(INPUTS, INPUTS[17, 4])}, "row 17 .* step 4"),
        ({"targets": np.eye(2)[[0, 1] * 25]}, "one-hot"),
        ({"targets": np.eye(2)[(INPUTS > 500).astype(int)]}, "one-hot.*'track'"),
        ({"targets": LABELS[1:]}, "50 sequences, and its targets are 49"),
        ({"targets": np.arange(50)}, "objective='regress'"),
        ({"test": (INPUTS, changed(LABELS, 17, "odd"))}, "row 17 of the test data.* 'odd'"),
        ({"test": (INPUTS.reshape(50, 3, 2), LABELS)}, "2 input channels"),
        ({"test": 20}, "share"),
        ({"objective": "track"}, r"shape \(50, 6\)"),
    ],
)
def test_a_fault_is_named_with_its_row(arguments, message):
    with pytest.raises(ValueError, match=message):
        SeriesTask(**{"inputs": INPUTS, "targets": LABELS} | arguments)


def test_a_ucr_table_finds_its_test_file(tmp_path):
    (tmp_path / "X_TRAIN.tsv").write_text("-1\t1\t2\tNaN\n1\t3\t4\t5\n" * 5)
    (tmp_path / "X_TEST.tsv").write_text("1.0\t6\t7\t8\n-1.0\t9\n")
    task = SeriesTask.from_file(tmp_path / "X_TRAIN.tsv", standardize=False)
    inputs, labels, lengths = whole(task, "test")
    assert inputs[..., 0].tolist() == [[6, 7, 8], [9, 0, 0]] and lengths.tolist() == [3, 1]
    assert task.classes == [-1, 1] and labels.tolist() == [1, 0]
    (tmp_path / "X_TEST.tsv").write_text("1\t6\n2\t7\n")
    with pytest.raises(ValueError, match=r"row 1 of .*X_TEST.tsv.* label 2"):
        SeriesTask.from_file(tmp_path / "X_TRAIN.tsv")


@pytest.mark.parametrize(
    ("header", "line", "encoding"),
    [
        ("kind,t0,t1,t2", "{},0.5,1.5,2.5", "utf-8-sig"),
        ("label,0.1,0.2,0.3", "{},0.5,1.5,2.5", "utf-8"),
        ("kind,0,1,2", "{},0.5,1.5,2.5", "utf-8"),
        ("0,1,2,3", "{},0.5,1.5,2.5", "utf-8"),
        (",0,1,2,Class", "7,0.5,1.5,2.5,{}", "utf-8"),
        ("", "{};0,5;1,5;2,5", "cp1252"),
        ("", "{}\t0.5\t1.5\t2.5", "utf-16"),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, header, line, encoding):
    lines = [header, *(line.format(label) for label in ["thé", "café"] * 5), ",,,"]
    (tmp_path / "x.csv").write_bytes("\r\n".join(lines).encode(encoding))
    task = SeriesTask.from_file(tmp_path / "x.csv", standardize=False)
    assert task.classes == ["café", "thé"]
    assert whole(task, "test")[0][..., 0].tolist() == [[0.5, 1.5, 2.5]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,1.5,0\n2.5,3.5,1\n" * 5, "labels in the last column"),
        ("My recordings\n" + "a,1,2\n" * 5, "line 1 .* too few cells"),
        ("a;1.200;0,5\n" * 5, "line 1 .* '0,5'"),
        ("PK\3\4\0\0", "not a table of text"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        SeriesTask.from_file(tmp_path / "x.csv")


def test_a_row_of_totals_does_not_become_a_class_in_silence(tmp_path):
    (tmp_path / "x.csv").write_text("a,1,2\nb,3,4\n" * 10 + "Total,40,60\n")
    with pytest.warns(UserWarning, match=r"line 21 .* 'Total'"):
        SeriesTask.from_file(tmp_path / "x.csv")


def test_an_archive_gives_its_splits_and_is_never_unpickled(tmp_path):
    np.savez(
        tmp_path / "a.npz", X_train=INPUTS, y_train=LABELS, x_test=INPUTS[:3], y_test=LABELS[:3]
    )
    assert len(whole(SeriesTask.from_file(tmp_path / "a.npz"), "test")[0]) == 3
    np.savez(tmp_path / "b.npz", x=INPUTS, y=LABELS.astype(object))
    with pytest.raises(ValueError, match="pickles are never opened"):
        SeriesTask.from_file(tmp_path / "b.npz")


def test_a_forecasts_splits_follow_time_and_share_no_target():
    series = np.c_[np.arange(100), -np.arange(100)]
    task = ForecastTask(series, window=7, horizon=3, targets=[0])
    for split, start, stop in ("train", 7, 70), ("val", 70, 80), ("test", 80, 100):
        inputs, targets = whole(task, split)
        times = task.decode(targets)[..., 0].round()
        assert sorted(times[:, 0]) == list(range(start, stop - 2))
        assert (np.diff(times) == 1).all()
        past = (times[:, :1] + np.arange(-7, 0) - 34.5) / np.arange(70).std()
        assert_allclose(inputs, np.stack([past, -past], -1), atol=1e-5)
    torch.testing.assert_close(task.prepare(series[:80]), (inputs[:1],))


def test_a_forecasts_file_is_put_in_the_order_of_its_dates(tmp_path):
    file, options = tmp_path / "load.csv", {"window": 2, "horizon": 1, "standardize": False}
    lines = [f"2020-01-{day:02} 00:00,{day},{-day}" for day in range(20, 0, -1)]
    file.write_text("\n".join(["when,load,heat", *lines]))
    inputs, targets = whole(ForecastTask.from_file(file, targets=["heat"], **options), "test")
    assert inputs[-1].tolist() == [[18, -18], [19, -19]] and targets[-1].tolist() == [-20]
    file.write_text("\n".join(["when,load,heat", *lines, "2020-01-21 00:00,,3"]))
    with pytest.raises(ValueError, match=r"line 22 .* 'load'"):
        ForecastTask.from_file(file, **options)
    assert ForecastTask.from_file(file, columns=["heat"], **options).input_size == 1
    file.write_text("\n".join([",date,load,heat", *(f"{k},{x}" for k, x in enumerate(lines))]))
    assert torch.equal(whole(ForecastTask.from_file(file, **options), "test")[0], inputs)


def forecast_from(file, header, stamps):
    """The targets of the test split, where each line's value is its place in the file."""
    file.write_text("\n".join([header, *(f"{stamp},{k}" for k, stamp in enumerate(stamps))]))
    task = ForecastTask.from_file(
        file, window=1, horizon=1, validation=0, test=2, standardize=False
    )
    return whole(task, "test")[1].tolist()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,close", "%m/%d/%Y %I:%M %p"),
        ("when,close", "%d.%m.%Y %H:%M:%S"),
        ("when,close", '"%b %d, %Y %H:%M"'),
        ("date,0", "%Y/%m/%d %H:%M"),
        (",0", "%Y-%m-%d %H:%M"),
    ],
)
def test_dates_run_forward_however_they_are_written(tmp_path, header, form):
    newest_first = [datetime(2020, 2, 3) - timedelta(hours=7 * k) for k in range(20)]
    stamps = [time.strftime(form) for time in newest_first]
    assert forecast_from(tmp_path / "x.csv", header, stamps) == [[1], [0]]


def test_a_column_of_years_is_no_channel(tmp_path):
    assert forecast_from(tmp_path / "x.csv", "year,spots", range(1700, 1710)) == [[8], [9]]


def test_dates_that_leave_the_order_in_doubt(tmp_path):
    file, days = tmp_path / "x.csv", ["1/2/2020", "2/2/2020", "1/3/2020", "2/3/2020"]
    assert forecast_from(file, "date,x", days) == [[2], [3]]
    with pytest.raises(ValueError, match="day or the month first"):
        forecast_from(file, "date,x", days[1:] + days[:1])
    with pytest.raises(ValueError, match=r"line 6 .* 'Total'"):
        forecast_from(file, "date,x", [*days, "Total"])
    with pytest.warns(UserWarning, match="no form that is known"):
        assert forecast_from(file, "date,x", ["Q3 19", "Q4 19", "Q1 20", "Q2 20"]) == [[2], [3]]


@pytest.mark.parametrize(
    ("series", "message"),
    [(changed(INPUTS, (17, 4), np.nan), "row 17 .* channel 4"), (INPUTS[:20], "val split has 2")],
)
def test_a_series_that_cannot_be_forecast_says_why(series, message):
    with pytest.raises(ValueError, match=message):
        ForecastTask(series, window=4, horizon=3)


@pytest.mark.parametrize("method", ["load", "_load"])
def test_a_subclass_needs_only_to_load_its_arrays(method):
    members = {method: lambda self, split: (INPUTS[..., None], np.arange(50, dtype=np.int32))}
    task = type("Mine", (SequenceTask,), members)()
    assert [part.dtype for part in whole(task, "train")] == [torch.float32, torch.long]
    before = torch.get_rng_state()
    assert torch.equal(task.example(8), task.example(8)) and task.example(8).shape == (8, 6, 1)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.realdata
def test_the_public_sets_have_their_published_sizes(data_dir):
    leaf = SeriesTask.from_file(data_dir / "sequences" / "SwedishLeaf_TRAIN.tsv")
    assert whole(leaf, "test")[0].shape == (625, 128, 1) and leaf.output_size == 15
    months = {"rows": 14_400, "validation": 2880, "test": 2880, "window": 96, "horizon": 96}
    oil = ForecastTask.from_file(data_dir / "sequences" / "ETTh1.csv", **months)
    assert [len(oil.load(split)[0]) for split in ("train", "val", "test")] == [8449, 2785, 2785]


def test_many_whole_numbers_get_a_warning_unless_they_are_numbered_like_classes():
    inputs, numbered = np.zeros((390, 2)), np.arange(390) % 37 + 1
    assert SeriesTask(inputs, numbered).output_size == 37
    assert SeriesTask(inputs, numbered + 50, objective="classify").output_size == 37
    for values in numbered + 50, numbered**2:
        with pytest.warns(UserWarning, match="37 classes; pass objective='regress'"):
            SeriesTask(inputs, values)


def test_a_centred_forecast_loses_its_level_and_gets_it_back():
    series = np.c_[np.arange(100.0), 500 - 2 * np.arange(100.0)]
    task = ForecastTask(series, window=3, horizon=2, targets=[1], centre=True)
    inputs, targets = whole(task, "test")
    step = 1 / np.arange(70).std()
    assert_allclose(inputs[..., 0], np.tile([-step, 0, step], (19, 1)), atol=1e-5)
    assert_allclose(targets, np.tile([-2 * step, -3 * step], (19, 1)), atol=1e-5)
    assert_allclose(task.prepare(series[:40])[0], inputs[:1], atol=1e-5)
    assert_allclose(task.decode(targets[:1], series[:40]), series[None, 40:42, 1:], rtol=1e-5)
    forecasts = task.decode(list(targets.split(8)), split="test")
    assert_allclose(forecasts[:, 0, 0], series[80:99, 1], rtol=1e-5)
    with pytest.raises(ValueError, match=r"decode\(outputs, series\)"):
        task.decode(targets)


def test_a_new_file_is_read_by_the_headings_of_the_first(tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("date,load,heat\n" + "".join(f"{k},{k},{-k}\n" for k in range(20)))
    new.write_text("date,heat,wind,load\n31,4,0,3\n30,2,0,1\n")
    task = ForecastTask.from_file(old, window=2, horizon=1, standardize=False)
    assert task.prepare(new)[0].tolist() == [[[1, 2], [3, 4]]]


def test_batches_of_unequal_steps_are_decoded_together():
    task = SeriesTask(INPUTS, np.where(INPUTS > 500, "high", "low"))
    batches = [torch.eye(2)[torch.tensor(rows)] for rows in ([[1, 0, 1]], [[0, 1], [1, 1]])]
    assert task.decode(batches)[:, :2].tolist() == [["low", "high"], ["high", "low"], ["low"] * 2]


def test_a_single_sequence_is_told_to_go_in_a_list():
    task = SeriesTask(INPUTS.reshape(50, 2, 3), LABELS)
    with pytest.raises(ValueError, match=r"prepare\(\[sequence\]\)"):
        task.prepare(np.zeros((27, 3)))


def reloaded(task, file):
    torch.save(task.state_dict(), file)
    return type(task).from_state_dict(torch.load(file, weights_only=True))


def test_a_saved_task_prepares_and_decodes_without_its_data(tmp_path):
    file, values, splits = tmp_path / "task.pt", INPUTS[:, 0], {"validation": 0}
    task = reloaded(SeriesTask(INPUTS, values, test=(INPUTS, values), **splits), file)
    scaled = (INPUTS - INPUTS.mean()) / INPUTS.std()
    assert_allclose(task.prepare(INPUTS)[0][..., 0], scaled, atol=1e-5)
    assert_allclose(task.decode(torch.ones(1, 1)), [[values.mean() + values.std()]])
    with pytest.raises(ValueError, match="has no data"):
        task.example()
    task = reloaded(ForecastTask(values, window=4, horizon=1, centre=True, **splits), file)
    expected = values[-4:].mean() + values[:40].std()
    assert_allclose(task.decode(torch.ones(1, 1), values), [[[expected]]], rtol=1e-6)


def test_a_checkpoint_holds_the_task(tmp_path):
    task, file = SeriesTask(INPUTS, LABELS), tmp_path / "model.ckpt"
    model = SequenceLearner(nn.GRU(1, 2), nn.Identity(), task.objective)
    trainer = Trainer(max_steps=1, logger=False, enable_checkpointing=False)
    trainer.fit(model, task)
    trainer.save_checkpoint(file)
    checkpoint = torch.load(file, weights_only=True)
    saved = SeriesTask.from_state_dict(checkpoint["SeriesTask"])
    assert saved.decode(torch.eye(2)).tolist() == ["fast", "slow"]
    assert task.decode(trainer.predict(model, task, ckpt_path=file)).shape == (10,)
    with pytest.warns(UserWarning, match="other scaling"):
        trainer.predict(model, SeriesTask(INPUTS + 1, LABELS), ckpt_path=file)
    with pytest.raises(ValueError, match="under 'SeriesTask'"):
        SeriesTask.from_state_dict(checkpoint)
    with pytest.raises(TypeError, match="unpack"):
        model(saved.prepare(INPUTS))
