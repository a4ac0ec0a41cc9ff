"""Draw the figure of ``concepts.md``: ``python docs/img/schemes.py``."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

POINTS = {"A": (0.0, 0.0), "B": (3.0, 0.0)}
USERS = {"1": (-0.55, 1.0), "2": (1.3, 1.05), "3": (3.55, 1.0)}
COLOURS = {"1": "#0072B2", "2": "#D55E00", "3": "#009E73"}
INK = "#33404d"
GAPS = {"left": 0.01, "right": 0.99, "top": 0.9, "bottom": 0.02, "wspace": 0.15}
# A title, a caption, and the point and user of each link that carries data.
PANELS = [
    ("CS/CB", "Each user keeps its point.\nUser 2 stays with A, even in a fade.", "A1 A2 B3"),
    ("DPS", "Points are chosen anew in each TTI.\nB serves user 2 during the fade.", "A1 B2 B3"),
    (
        "Joint transmission",
        "Several points send the same data.\nA and B serve user 2 together.",
        "A1 A2 B2 B3",
    ),
]


def draw_panel(axes: Axes, title: str, caption: str, links: str) -> None:
    for name, (x, y) in POINTS.items():
        axes.add_patch(Circle((x, y + 0.25), 1.5, color="#dbe7f4", alpha=0.7, linewidth=0))
        axes.plot(x, y, "^", color=INK, markersize=20)
        axes.text(x, y - 0.3, f"Point {name}", ha="center", va="top", color=INK)
    for name, place in USERS.items():
        axes.plot(*place, "o", color=COLOURS[name], markersize=19)
        axes.text(*place, name, ha="center", va="center_baseline", color="white", weight="bold")
    for point, user in links.split():
        style = {"color": COLOURS[user], "linewidth": 2.2, "shrinkA": 13, "shrinkB": 11}
        ends = POINTS[point], USERS[user]
        axes.add_patch(FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=14, **style))
    axes.text(1.5, -1.45, caption, ha="center", va="top", color=INK, fontsize=11)
    axes.set_title(title, weight="bold", color=INK, fontsize=13)
    axes.set(xlim=(-1.6, 4.6), ylim=(-2.1, 1.8), aspect="equal")
    axes.axis("off")


if __name__ == "__main__":
    figure = Figure(figsize=(11, 2.9))
    for axes, panel in zip(figure.subplots(1, 3, gridspec_kw=GAPS), PANELS, strict=True):
        draw_panel(axes, *panel)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
