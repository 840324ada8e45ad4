import sys
from types import SimpleNamespace

import pytest
from fire.parser import DefaultParseValue

from brainbundles import UsageError
from brainbundles.bundle.monai_command import as_texts, shorten_errors, take_charge, typed_changes


@pytest.fixture
def monai_run(monkeypatch, tmp_path):
    """Makes this process look like `python -m monai.bundle run` with some options."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(
        sys.modules, "__main__", SimpleNamespace(__spec__=SimpleNamespace(name="monai.bundle.__main__"))
    )
    return lambda *options: monkeypatch.setattr(sys, "argv", ["__main__.py", "run", *options])


@pytest.mark.parametrize(
    ("key", "typed", "files", "texts"),
    [
        ("input", "a,b", ["a,b"], ["a,b"]),
        ("input", "a,b", ["a"], ["a", "b"]),
        ("input", "a.nii,b.nii", ["a.nii", "b.nii"], ["a.nii", "b.nii"]),
        ("input", "['a.nii','b.nii']", [], ["a.nii", "b.nii"]),
        ("input", "scan#2.nii", [], ["scan#2.nii"]),
        ("input", "[x]", ["[x]"], ["[x]"]),
        ("output_dir", "1_000", [], ["1_000"]),
        ("output_dir", "a,b", ["a"], ["a,b"]),
        ("participant_label", "00,10", [], ["00", "10"]),
    ],
)
def test_what_was_typed_comes_back(monai_run, tmp_path, key, typed, files, texts):
    for name in files:
        (tmp_path / name).touch()
    for options in ([f"--{key}", typed, "--jobs", "2"], [f"--{key.replace('_', '-')}={typed}"]):
        monai_run(*options)
        assert as_texts(key, DefaultParseValue(typed)) == texts


def test_an_option_without_a_value_is_refused(monai_run):
    monai_run("--input", "--output_dir", "out")
    with pytest.raises(UsageError, match="input must be text"):
        as_texts("input", True)


def test_overlays_and_options_count_as_changes(monai_run, toy, tmp_path):
    (tmp_path / "own.json").write_text('{"mirror": true, "jobs": 2}')
    configs = ["--config_file", str([str(toy / "configs" / "inference.json"), "own.json"])]
    monai_run(*configs, "--input", "x", "--network_def#shift", "5", "--gain", "2")
    assert typed_changes() == {"mirror": True, "network_def::shift": 5, "gain": 2}


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--gian", "2"], "no id 'gian'; did you mean 'gain'?"), (["--dicom_seg", "false"], "write --dicom_seg False")],
)
def test_a_wrong_option_ends_the_command_before_any_work(options, words, monai_run, toy, monkeypatch, capsys):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    monkeypatch.setattr("os._exit", sys.exit)
    config = ["--config_file", str(toy / "configs/inference.json")]
    monai_run(*config, "--tracking", "mlflow", "--base", "2", "--gain", "$@base")
    take_charge()
    monai_run(*config, *options)
    with pytest.raises(SystemExit) as ended:
        take_charge()
    assert ended.value.code == 2 and words in capsys.readouterr().err


def test_only_a_users_error_loses_its_traceback(monai_run, monkeypatch, capsys):
    monkeypatch.setattr(sys, "excepthook", sys.__excepthook__)
    monai_run()
    shorten_errors()
    error = RuntimeError("Failed to evaluate ConfigExpression")
    sys.excepthook(RuntimeError, error, None)
    assert "RuntimeError" in capsys.readouterr().err
    error.__cause__ = UsageError("name a scan")
    with pytest.raises(SystemExit) as ended:
        sys.excepthook(RuntimeError, error, None)
    assert (ended.value.code, capsys.readouterr().err) == (2, "error: name a scan\n")
