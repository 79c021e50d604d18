"""
Separate three sounds
=====================

The paper's data example: three sounds hidden among 17 heavy-tailed noises. The sounds are
synthetic, unless you pass three WAV files.
"""

import argparse
from pathlib import Path

import numpy as np
from sounds import load_sounds

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import mix_with_noise

N_DRAWS = 100

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "paths", nargs="*", type=Path, help="three WAV files or their folder; default: synthetic sounds"
)
sounds = load_sounds(parser.parse_args().paths)

models = {"AMUSE": AMUSEDimension(1), "SOBI6": SOBIDimension(6), "SOBI12": SOBIDimension(12)}
found = {name: [] for name in models}
correlations = []
for seed in range(N_DRAWS):
    X, sources, _ = mix_with_noise(sounds, n_noises=17, random_state=seed)
    for name, model in models.items():
        found[name].append(model.fit(X).n_components_)
    estimates = SOBIDimension(6, n_components=3).fit_transform(X)
    correlations.append(np.abs(estimates.T @ sources[:, :3] / len(X)).max(axis=0))

for name, dimensions in found.items():
    print(f"{name} finds 3 signals in {dimensions.count(3)} of {N_DRAWS} draws")
print(
    "Least correlation of each sound with its SOBI6 source:", np.min(correlations, axis=0).round(4)
)
