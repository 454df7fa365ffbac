"""Redraw the pictures of the README and the manual: python docs/images/make.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import fsens

HERE = Path(__file__).resolve().parent


def beam():
    runs = pd.read_csv(HERE.parent.parent / "examples" / "beam.csv")
    x, y = runs.drop(columns="deflection"), runs["deflection"]
    fsens.analyze(x, y).plot().figure.savefig(HERE / "ranking.png", dpi=110)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    fsens.plot.densities(x, y, input="load", ax=left)
    fsens.plot.profile(x, y, input="load", ax=right)
    figure.savefig(HERE / "explanation.png", dpi=100)


if __name__ == "__main__":
    beam()
