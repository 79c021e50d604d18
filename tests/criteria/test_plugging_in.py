"""A new criterion needs its own class and a place in the table, and nothing else."""

import shutil
import subprocess
import sys

from helpers import ROOT

CRITERION = """
import numpy as np
from .._estimate import Estimate, Result
from .criterion import Criterion

ROWS = Result("rows_", "rows", "d", "curve")

class Counting(Criterion):
    _name, _results = "counting", (ROWS,)

    def _decide(self, problem):
        return Estimate(1, {ROWS: np.full(2, problem.moments.n_rows)})
"""
USE = """
import pickle
from sklearn_sos import DimensionDisplay, SOBIDimension, datasets

X = datasets.make_mixture(300, random_state=0)[0]
model = SOBIDimension(criterion="counting").fit(X[:100]).partial_fit(X[100:])
model = pickle.loads(pickle.dumps(model))
drawn = DimensionDisplay.from_estimator(model).axes_[1].lines[0].get_ydata()
print(model.rows_[0], model.summary().splitlines()[2].split()[-2], int(drawn[0]))
print(hasattr(model.set_params(criterion="asymptotic").fit(X), "rows_"))
"""


def test_one_file_and_one_entry(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "sklearn_sos", tmp_path / "sklearn_sos") / "_criteria"
    (folder / "counting.py").write_text(CRITERION)
    with (folder / "table.py").open("a") as table:
        table.write("from .counting import Counting\nCRITERIA['counting'] = Counting\n")
    monkeypatch.setenv("MPLBACKEND", "agg")
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, text=True)
    assert printed.split() == ["300", "300", "300", "False"]
