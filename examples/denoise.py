"""Denoise a simulated recording, or separate one from a text file, and plot the sources."""

import argparse
from pathlib import Path

import numpy as np
from recordings import add_file_options, read_recording

from sklearn_sos import SOBIDimension, SourcesDisplay
from sklearn_sos.datasets import make_mixture

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", type=Path, help="a table with one row per time")
parser.add_argument("--lags", type=int, default=12)
parser.add_argument("--share", type=float, default=0.95, help="of a file's autocorrelation to keep")
parser.add_argument("--figure", type=Path, default=Path("sources.png"))
add_file_options(parser)
args = parser.parse_args()
if not args.figure.parent.is_dir():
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
    # Real sensor noise is seldom exactly white, so the test would keep every source.
    try:
        sobi = SOBIDimension(args.lags, n_components=args.share, nan_policy="omit").fit(X)
    except ValueError as error:
        raise SystemExit(f"{args.path}: {error}") from error

print(sobi.summary())
SourcesDisplay.from_estimator(sobi, X).figure_.savefig(args.figure, dpi=90)
print(f"The sources are drawn in {args.figure}")
