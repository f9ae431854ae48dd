"""Run the tutorials, and save their pictures: ``python docs/make_figures.py``."""

import re
from functools import partial
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)

if __name__ == "__main__":
    for page in sorted(DOCS.glob("tutorials/*.md")):
        save = partial(plt.savefig, DOCS / "figures" / f"tutorial-{page.stem}.png")
        with mock.patch.object(plt, "show", save):
            exec("\n".join(BLOCK.findall(page.read_text(encoding="utf-8"))), {})
