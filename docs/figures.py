"""Run the code of the pages that show figures, and save those under the names that they give."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

folder = Path(__file__).parent
for name in ("tutorial.md", "stability.md"):
    page = (folder / name).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    for number, file in zip(plt.get_fignums(), re.findall(r"\]\((\w+\.png)\)", page), strict=True):
        plt.figure(number).savefig(folder / file, dpi=90)
    plt.close("all")
