"""Draws conventions.png: python docs/conventions.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

figure = Figure(figsize=(10, 6.2), layout="constrained")
(above, front, side), (ring, sionna, pair) = figure.subplots(2, 3)


def arrow(axes, tip, label, color="0.4"):
    axes.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": color})
    axes.annotate(label, tip, (4, 3), textcoords="offset points", color=color)


def antennas(axes, points, numbered=True):
    for number, point in enumerate(points):
        box = {"boxstyle": "circle", "facecolor": "white"}
        axes.text(*point, number if numbered else " ", ha="center", va="center", bbox=box)


def source(axes, name):
    turn = np.radians(np.linspace(0, 35))
    arrow(axes, (3.4 * np.cos(turn[-1]), 3.4 * np.sin(turn[-1])), "source", "#D55E00")
    axes.plot(1.6 * np.cos(turn), 1.6 * np.sin(turn), color="#D55E00")
    axes.text(1.75, 0.45, f"{name} > 0", color="#D55E00")


for axes, title, across, up in [
    (above, "A line, seen from above", "x (broadside)", "y"),
    (front, "--panel 3x4, seen from the sources", "y", "z"),
    (side, "The panel, seen from the side", "x (broadside)", "z"),
    (ring, "--radius, seen from above", "x", "y"),
    (sionna, "--panel 2x3 --order pol,column,-row", "y", "z"),
    (pair, "--slants 45 -45, seen from the sources", "y", "z (vertical)"),
]:
    axes.set(title=title, xlim=(-0.5, 5.6), ylim=(-0.5, 4), aspect="equal")
    axes.axis("off")
    arrow(axes, (3.7, 0), across)
    arrow(axes, (0, 3.6), up)
antennas(above, [(0, 0.9 * n) for n in range(4)])
source(above, "azimuth")
antennas(front, [(0.9 * column, 0.9 * row) for row in range(3) for column in range(4)])
antennas(side, [(0, 0.9 * n) for n in range(3)], numbered=False)
source(side, "elevation")
ring.set(xlim=(-1.8, 4.3), ylim=(-1.4, 4))
turns = 2 * np.pi * np.arange(5) / 5
antennas(ring, zip(np.cos(turns), np.sin(turns), strict=True))
source(ring, "azimuth")
for port in range(6):
    place = 1.3 * (port // 2) + 0.5, 1.3 * (1 - port % 2) + 0.6
    box = {"boxstyle": "round", "facecolor": "white"}
    sionna.text(*place, f"{port}, {port + 6}", ha="center", va="center", bbox=box)
for side_of_z, label, color in ((1, "first: +45°", "#0072B2"), (-1, "second: −45°", "#009E73")):
    pair.plot([2.2 - side_of_z * 0.8, 2.2 + side_of_z * 0.8], [0.9, 2.5], color=color, linewidth=3)
    pair.text(2.2 + side_of_z * 1.1, 2.7, label, color=color, ha="center")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
