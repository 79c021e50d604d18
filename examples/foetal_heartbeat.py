"""Find the heartbeat of a foetus in electrodes on its mother's skin.

It needs a file, so it is no gallery entry. The README's picture is of foetal_ecg.dat, by L. De
Lathauwer, from DaISy, the Database for the Identification of Systems.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from recordings import add_file_options, read_recording
from scipy.signal import correlate

from sklearn_sos import DimensionWarning, SOBIDimension

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", type=Path, help="a table with a column for each electrode")
parser.add_argument("--rate", type=float, default=250, help="rows per second")
parser.add_argument("--figure", type=Path, help="save the plot here, and open no window")
add_file_options(parser)
args = parser.parse_args()
if args.figure and not args.figure.parent.is_dir():
    parser.error(f"the folder {args.figure.parent} does not exist")

X = read_recording(args.path, args.decimal).to_numpy()
if len(X) < 4 * args.rate or np.isnan(X).any():
    parser.error("the recording must last four seconds or more, with no missing value")

# In an ECG every source is autocorrelated, so the warning that none was dropped is expected.
warnings.filterwarnings("ignore", category=DimensionWarning)
sobi = SOBIDimension(refine=True).fit(X)
sources = sobi.transform(X).T


def pulse(series: np.ndarray) -> tuple[float, float]:
    """The rate, from 50 to 200 a minute, at which a series' squares repeat, and how clearly."""
    energy = series**2 - np.mean(series**2)
    lags = np.arange(round(0.3 * args.rate), round(1.2 * args.rate))
    correlations = correlate(energy, energy)[len(energy) - 1 + lags] / (energy @ energy)
    return 60 * args.rate / lags[correlations.argmax()], correlations.max()


# The mother's heart is the loudest source. That of the foetus is the clearest quicker pulse.
rates, clarity = np.array([pulse(source) for source in sources]).reshape(-1, 2).T
mother = sobi.explained_variance_ratio_.argmax()
if mother >= len(rates) or not (quicker := rates > 1.3 * rates[mother]).any():
    raise SystemExit(f"{args.path}: no two sources beat at different rates. Is --rate right?")
foetus = np.argmax(clarity * quicker)
likeness = np.abs(np.corrcoef(sources[foetus], X.T)[0, 1:]).max()
print(f"Mother: {rates[mother]:.0f} beats a minute. Foetus: {rates[foetus]:.0f}.")
print(f"No electrode correlates with the foetus's source at over {likeness:.2f}.")

shown = {f"electrode {number + 1}": (X[:, number], "0.35") for number in range(min(3, X.shape[1]))}
shown[f"mother\n{rates[mother]:.0f} a minute"] = sources[mother], "C0"
shown[f"foetus\n{rates[foetus]:.0f} a minute"] = sources[foetus], "C3"
figure, panels = plt.subplots(len(shown), figsize=(9, 4.6), sharex=True, layout="constrained")
for panel, (label, (series, colour)) in zip(panels, shown.items(), strict=True):
    panel.plot(np.arange(len(X)) / args.rate, series, color=colour, linewidth=0.8)
    panel.set_ylabel(label, color=colour, rotation=0, ha="right", va="center")
    panel.set(yticks=[], xlim=(0, min(len(X) / args.rate, 6)))
panels[0].set_title(f"In: {len(shown) - 2} of the {X.shape[1]} electrodes", loc="left")
panels[-2].set_title("Out: two of the sources", loc="left")
panels[-1].set_xlabel("seconds")
if args.figure:
    figure.savefig(args.figure, dpi=90)
else:
    plt.show()
