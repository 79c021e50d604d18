"""The round trip through MNE's own objects, as examples/eeg_with_mne.py makes it."""

import runpy

import numpy as np
import pytest
from helpers import ROOT

from sklearn_sos import SOBIDimension

mne = pytest.importorskip("mne", reason="needs the mne extra")


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "examples" / "eeg_with_mne.py"))


def test_a_raw_loses_its_noise_or_one_source(example):
    sobi, truth = example["sobi"], example["truth"].get_data(tmax=29)
    before, after = (example[name].get_data(tmax=29) - truth for name in ("raw", "denoised"))
    assert (sobi.n_components_, sobi.n_samples_seen_) == (3, 12_000 - 4 * 160)
    assert after.var() < before.var() / 20
    assert len(example["denoised"].annotations) == 1
    left = sobi.transform(example["cleaned"].get_data(reject_by_annotation="omit").T)
    assert left.std(axis=0) == pytest.approx([0, 1, 1], abs=1e-6)


def test_epochs_lose_their_noise(example):
    epochs = example["epochs"]
    truth = mne.Epochs(example["truth"], epochs.events, None, 0, epochs.tmax, (None, None))
    before, after = (
        some.get_data() - truth.get_data() for some in (epochs, example["denoised_epochs"])
    )
    assert example["by_epoch"].n_components_ == 3
    assert np.var(after) < np.var(before) / 20


@pytest.mark.parametrize(("name", "recipe"), [("raw", r"get_data\(\)\.T"), ("epochs", "transpose")])
def test_each_object_is_refused_with_its_own_recipe(example, name, recipe):
    with pytest.raises(ValueError, match=recipe):
        SOBIDimension().fit(example[name])
