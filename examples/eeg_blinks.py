"""Remove the blinks from an EEG.

It needs a file, so it is no gallery entry. The manual's picture is of a resting recording with 64
channels, by Schalk et al., from PhysioNet.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from recordings import add_file_options, read_recording
from scipy.signal import butter, sosfiltfilt

from sklearn_sos import DimensionWarning, SOBIDimension
from sklearn_sos.inspection import describe_sources

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", type=Path, help="a table with a column for each electrode")
parser.add_argument("--rate", type=float, default=160, help="rows per second")
parser.add_argument("--figure", type=Path, help="save the plot here, and open no window")
add_file_options(parser)
args = parser.parse_args()
if args.figure and not args.figure.parent.is_dir():
    parser.error(f"the folder {args.figure.parent} does not exist")
if not args.rate > 2:
    parser.error("--rate must be above 2, for a filter at 1 Hz")

recording = read_recording(args.path, args.decimal)
if len(recording) < 10 * args.rate or recording.isna().any(axis=None):
    parser.error("the recording must last ten seconds or more, with no missing value")

# Slow drifts are more autocorrelated than a blink, and would blend with it. So they go first.
high_pass = butter(4, 1, "highpass", fs=args.rate, output="sos")
X = sosfiltfilt(high_pass, recording, axis=0)

# In an EEG every source is autocorrelated, so the warning that none was dropped is expected.
warnings.filterwarnings("ignore", category=DimensionWarning)
for name, rows in (("Unfiltered", recording.to_numpy()), ("Filtered", X)):
    sobi = SOBIDimension(min_components=1).fit(rows)
    table = describe_sources(sobi, rows)
    blink = table["kurtosis"].argmax()  # It is near zero between bursts.
    print(f"{name}: source {blink} has the highest kurtosis, {table['kurtosis'][blink]:.1f}.")
cleaned = sobi.remove_sources(X, [blink])

shares = 1 - cleaned.var(axis=0) / np.maximum(X.var(axis=0), np.finfo(float).tiny)
by_share = np.argsort(-shares * (X.var(axis=0) > 0))
most, median = by_share[[0, len(by_share) // 2]]
print(
    f"Its share of a channel's variance: at most {shares[most]:.0%}, median {shares[median]:.0%}."
)

seconds = np.arange(len(X)) / args.rate
source = sobi.transform(X)[:, blink]
start = np.clip(seconds[np.abs(source).argmax()] - 5, 0, seconds[-1] - 10)
figure, panels = plt.subplots(3, figsize=(9, 4.6), sharex=True, layout="constrained")
panels[0].plot(seconds, source, color="C3", linewidth=0.8)
panels[0].set(ylabel=f"source {blink}", xlim=(start, start + 10))
for panel, channel, title in zip(panels[1:], (most, median), ("worst", "median"), strict=True):
    panel.plot(seconds, X[:, channel], color="0.65", linewidth=0.8, label="before")
    panel.plot(seconds, cleaned[:, channel], color="C0", linewidth=0.8, label="after")
    panel.set_ylabel(f"{title} channel")
panels[1].legend(loc="upper left", ncols=2, frameon=False)
panels[-1].set_xlabel("seconds")
if args.figure:
    figure.savefig(args.figure, dpi=90)
else:
    plt.show()
