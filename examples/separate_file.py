"""
Denoise a recording
===================

Keep the signals of a simulated recording, and plot the sources. Pass the path of a text table
to separate that instead.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from recordings import add_file_options, read_recording

from sklearn_sos import SOBIDimension, SourcesDisplay
from sklearn_sos.datasets import make_mixture

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", type=Path, help="a table with one row per time")
parser.add_argument("--lags", type=int, default=12)
parser.add_argument("--noise", choices=["white", "shared"], default="white")
parser.add_argument("--share", type=float, help="of the strength to keep; default: run a test")
parser.add_argument("--figure", type=Path, help="save the plot here, and open no window")
add_file_options(parser)
args = parser.parse_args()
if args.figure and not args.figure.parent.is_dir():
    parser.error(f"the folder {args.figure.parent} does not exist")

if args.path is None:
    X, sources, mixing = make_mixture(600, n_signals=3, n_noises=3, random_state=0)
    # A noise that is kept by mistake stays in the result, so the level is strict.
    sobi = SOBIDimension(args.lags, alpha=0.01).fit(X)
    clean, denoised = sources[:, :3] @ mixing[:, :3].T, sobi.inverse_transform(sobi.transform(X))
    before, after = (np.mean((version - clean) ** 2) for version in (X, denoised))
    print(f"Mean squared noise: {before:.3f} before, {after:.3f} after")
else:
    X = read_recording(args.path, args.decimal)
    sobi = SOBIDimension(
        args.lags,
        n_components="auto" if args.share is None else args.share,
        noise=args.noise,
        criterion="sign_flip",
        nan_policy="omit",
        max_rank="auto",
        random_state=0,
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
