import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy.io import wavfile

pytestmark = pytest.mark.slow
NO_WINDOW = "UserWarning: FigureCanvasAgg is non-interactive"


@pytest.fixture
def run(tmp_path):
    def run_script(script, *arguments):
        # A gallery entry runs from a copy, as its download would, and must not warn.
        is_entry = not arguments and script.startswith("examples")
        path = shutil.copy(ROOT / script, tmp_path) if is_entry else ROOT / script
        command = [sys.executable, str(path), *map(str, arguments)]
        environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        assert not is_entry or "Warning" not in done.stderr.replace(NO_WINDOW, ""), done.stderr
        return done.stdout

    return run_script


def numbers(pattern, text):
    return [float(value) for value in re.findall(pattern, text)]


def test_quickstart(run):
    assert "8 channels in, 3 signals out" in run("examples/quickstart.py")


def test_common_factors(run):
    correlations = numbers(r"correlation ([\d.]+)", run("examples/common_factors.py"))
    assert len(correlations) == 3
    assert min(correlations) > 0.95


def test_auto_lags(run):
    assert "5, 6, 24, 168], signals found: 3" in run("examples/auto_lags.py")


def test_sound_separation(run):
    printed = run("examples/sound_separation.py")
    assert "3 signals among 20" in printed
    assert min(numbers(r"\d\.\d*", printed.splitlines()[-1])) >= 0.98


def test_refinement(run):
    plain, refined = numbers(r"leave ([\d.]+)%", run("examples/refinement.py"))
    assert refined < plain / 10


def test_the_paper_s_sound_study_reads_wav_files(run, tmp_path):
    for pitch in (0.1, 0.5, 1.0):
        tone = (1e4 * np.sin(pitch * np.arange(12_000))).astype(np.int16)
        wavfile.write(tmp_path / f"{pitch}.wav", 8000, np.column_stack([tone, tone]))
    assert "| asymptotic | 3 (" in run("benchmarks/paper_sounds.py", tmp_path)


def test_forecast_pipeline(run):
    printed = run("examples/forecast_pipeline.py")
    denoised, pca, _, alone = numbers(r"R².*: +(\S+)", printed)
    assert denoised > max(pca, alone)
    assert "Tomorrow's sensor_0" in printed


def test_forecast(run):
    printed = run("examples/forecast.py")
    assert numbers(r"hold (\d+)%", printed)[0] > 70
    assert " 52 " in printed


def test_lag_search(run):
    assert "Best: {'lags': [1, 24]}" in run("examples/lag_search.py")


def test_denoise(run):
    before, after = numbers(r"([\d.]+) (?:before|after)", run("examples/denoise.py"))
    assert after < before / 2


def test_nowcast(run):
    assert numbers(r"has ([\d.]+) times", run("examples/nowcast.py"))[0] < 0.9


def test_the_blinks_are_found_beside_drifts(run, tmp_path, rng):
    blinks = 30 * np.convolve(rng.random(5000) < 0.003, np.hanning(40), "same")
    X = np.column_stack([blinks, rng.normal(size=(5000, 7))]) @ rng.normal(size=(8, 8))
    np.savetxt(tmp_path / "eeg.dat", X + rng.normal(size=X.shape).cumsum(axis=0))
    printed = run("examples/eeg_blinks.py", "eeg.dat", "--figure", "eeg.png")
    unfiltered, filtered = numbers(r"kurtosis, (-?[\d.]+)\.", printed)
    assert filtered > max(unfiltered, 5)


def test_stable_sources(run):
    assert re.search(r"0 .* cpi +(yes|roughly)", run("examples/stable_sources.py"))


def test_rolling_refits(run):
    fresh, warm = numbers(r"(\d+)% of the sources", run("examples/rolling_refits.py"))
    assert warm > max(fresh, 92)


def test_volatility(run):
    printed = run("examples/volatility.py")
    assert "SOBI finds 0 signals" in printed
    assert "Signal dimension 2 of rank 10" in printed
    assert min(numbers(r"\d\.\d*", printed.splitlines()[-1])) >= 0.99


def test_macrodata(run):
    default, paper = numbers(r"Signal dimension (\d)", run("examples/macrodata.py"))
    assert paper > default > 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [("examples/separate_file.py", "of rank 6"), ("benchmarks/forecasting.py", "1,500 x 6")],
)
def test_scripts_that_take_a_file(run, script, expected, X, tmp_path):
    np.savetxt(tmp_path / "recording.dat", np.column_stack([np.arange(1500), X]))
    assert expected in run(script, "recording.dat")


def test_the_heartbeats_are_told_apart(run, tmp_path, rng):
    rows, beats = np.arange(2500), [(187, 15), (107, 7)]
    hearts = [np.convolve(rows % period == 0, np.hanning(width), "same") for period, width in beats]
    sources = np.column_stack([30 * hearts[0], 5 * hearts[1], rng.normal(size=(2500, 4))])
    X = sources @ rng.normal(size=(6, 6))
    np.savetxt(tmp_path / "ecg.dat", np.column_stack([rows / 250, X]))
    printed = run("examples/foetal_heartbeat.py", "ecg.dat", "--figure", "ecg.png")
    assert "Mother: 80 beats a minute. Foetus: 140." in printed
