import os
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy.io import wavfile

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def run_script(script, *arguments):
        command = [sys.executable, str(ROOT / script), *map(str, arguments)]
        environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run_script


def numbers(pattern, text):
    return [float(value) for value in re.findall(pattern, text)]


def test_quickstart(run):
    assert "8 channels in, 3 signals out" in run("examples/quickstart.py")


@pytest.mark.parametrize("from_files", [False, True])
def test_sound_separation(run, from_files, tmp_path):
    if from_files:
        for pitch in (0.1, 0.5, 1.0):
            tone = (1e4 * np.sin(pitch * np.arange(12_000))).astype(np.int16)
            wavfile.write(tmp_path / f"{pitch}.wav", 8000, np.column_stack([tone, tone]))
    printed = run("examples/sound_separation.py", *tmp_path.glob("*.wav"))
    counts = numbers(r"in (\d+) of 100", printed)
    assert len(counts) == 3
    assert min(counts) >= 85
    assert min(numbers(r"\d\.\d*", printed.splitlines()[-1])) >= 0.98


def test_forecast_pipeline(run):
    with_signals, alone = numbers(r"R².*: +(\S+)", run("examples/forecast_pipeline.py"))
    assert with_signals > alone


def test_forecast_and_reconcile(run):
    alone, reconciled = numbers(r"\[ *([\d.]+)", run("examples/forecast_and_reconcile.py"))
    assert reconciled < alone


def test_lag_search(run):
    assert "Best: {'lags': [1, 24]}" in run("examples/lag_search.py")


def test_denoise(run, tmp_path):
    before, after = numbers(
        r"([\d.]+) (?:before|after)", run("examples/denoise.py", "--figure", "sources.png")
    )
    assert after < before / 2
    assert (tmp_path / "sources.png").exists()


def test_macrodata(run):
    paper, sign_flip = numbers(r"Signal dimension (\d)", run("examples/macrodata.py"))
    assert paper > sign_flip > 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [("examples/denoise.py", "of rank 6"), ("benchmarks/forecasting.py", "1,500 x 6")],
)
def test_scripts_that_take_a_file(run, script, expected, X, tmp_path):
    np.savetxt(tmp_path / "recording.dat", np.column_stack([np.arange(1500), X]))
    assert expected in run(script, "recording.dat")
