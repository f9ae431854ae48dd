import numpy as np
import pytest

from torch_dagger_tasks._store import Store


def interrupt():
    raise KeyboardInterrupt


def test_a_killed_run_resumes_without_repeating_work(tmp_path, capsys):
    with pytest.raises(KeyboardInterrupt):
        Store(tmp_path, {"sizes": (1, 2)}).run({"a": lambda: 1, "b": interrupt})
    results = Store(tmp_path, {"sizes": (1, 2)}).run({"a": interrupt, "b": lambda: 2}, "demo")
    assert results == {"a": 1, "b": 2}
    assert "demo [2/2] b" in capsys.readouterr().err


def test_results_come_back_as_strict_json(tmp_path):
    result = {"curve": np.array([1.0, np.nan]), "count": np.int64(3), "loss": float("inf")}
    assert Store(tmp_path, {}).run({"a": lambda: result}) == {
        "a": {"curve": [1.0, None], "count": 3, "loss": None}
    }


def test_a_name_with_slashes_stays_in_the_folder(tmp_path):
    store = Store(tmp_path / "store", {})
    store.save("../../a/b", 1)
    assert store.load("../../a/b") == 1
    assert len(list((tmp_path / "store" / "jobs").iterdir())) == 1


def test_other_settings_are_refused(tmp_path):
    Store(tmp_path, {"steps": 10})
    with pytest.raises(ValueError, match="steps was 10 and is now 20"):
        Store(tmp_path, {"steps": 20})


def test_version_1_still_opens(tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "settings.json").write_text('{"version": 1, "settings": {"steps": 10}}')
    (tmp_path / "jobs" / "n=3%20a.json").write_text('{"version": 1, "job": "n=3 a", "result": 7}')
    assert Store(tmp_path, {"steps": 10}).run({"n=3 a": interrupt}) == {"n=3 a": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"version": 2}', "upgrade"), ("{", "damaged"), ('{"theme": "dark"}', "not a file of")],
)
def test_a_foreign_settings_file_is_refused_and_kept(tmp_path, text, message):
    (tmp_path / "settings.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        Store(tmp_path, {})
    assert (tmp_path / "settings.json").read_text() == text
