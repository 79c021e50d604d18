"""Separate the recording in a text table, and plot its sources.

It is no gallery entry: it needs a file, and the reader in recordings.py beside it.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from recordings import add_file_options, read_recording

from sklearn_sos import SOBIDimension, SourcesDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", type=Path, help="a table with one row per time")
parser.add_argument("--lags", type=int, default=6)
parser.add_argument("--noise", choices=["white", "shared"], default="white")
parser.add_argument("--share", type=float, help="of the strength to keep; default: run a test")
parser.add_argument("--figure", type=Path, help="save the plot here, and open no window")
add_file_options(parser)
args = parser.parse_args()
if args.figure and not args.figure.parent.is_dir():
    parser.error(f"the folder {args.figure.parent} does not exist")

X = read_recording(args.path, args.decimal)
sobi = SOBIDimension(
    args.lags,
    n_components="auto" if args.share is None else args.share,
    noise=args.noise,
    refine=True,
    nan_policy="omit",
    max_rank="auto" if len(X.dropna()) < 2 * X.shape[1] else None,
)
try:
    sobi.fit(X)
except ValueError as error:
    raise SystemExit(f"{args.path}: {error}") from error

print(sobi.summary())
display = SourcesDisplay.from_estimator(sobi, X)
if args.figure:
    display.figure_.savefig(args.figure, dpi=90)
else:
    plt.show()
