"""Run the tutorial's code, and save its figures under the names that the page gives them."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

folder = Path(__file__).parent
page = (folder / "tutorial.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
for number, name in zip(plt.get_fignums(), re.findall(r"\]\((\w+\.png)\)", page), strict=True):
    plt.figure(number).savefig(folder / name, dpi=90)
