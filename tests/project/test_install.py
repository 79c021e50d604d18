"""The package installs from a wheel and from a git URL, and works outside the checkout."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT, slow

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
MAIN_JOB = """
import sklearn_sos
X = sklearn_sos.datasets.make_mixture(2000, 3, 5, random_state=0)[0]
print(sklearn_sos.SOBIDimension().fit_transform(X).shape[1], sklearn_sos.__file__)
"""


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_install_and_run(source, tmp_path):
    if source == "wheel":
        python("-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    python("-m", "pip", "install", *OFFLINE, "--target", site, requirement)
    printed = python("-c", MAIN_JOB, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})
    assert printed.startswith(f"3 {site}")
    assert (site / "sklearn_sos" / "py.typed").exists()
