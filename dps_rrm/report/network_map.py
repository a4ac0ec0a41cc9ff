"""The map of one drop: clusters, points, and each user joined to the point that served it most."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, hsv_to_rgb, to_rgba
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.hexgrid import wrap_shifts
from dps_rrm.radio.sites import Sites
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate, look
from dps_rrm.text import printable

_INK = "#33404d"
_PLAIN = "#7d8b99"
_ROUTE = "#1b7f5c"
_PIXELS = 400
_MOST_NAMES = 60
_ASLEEP = "#9db4cc"
_AWAKE = LinearSegmentedColormap.from_list("awake", ["#fff7e6", "#f08c1a"])


def map_plate(case: CaseData) -> Plate:
    figure = Figure(figsize=(7.5, 8))
    draw_map(figure.subplots(), case, numbered=True)
    caption = (
        f"Drop {case.drop}. Sectors are shaded by cluster, and each user is joined to the point "
        "that served it most. A dotted link wraps around to a point on the far side."
    )
    return Plate("map", "Network", caption, figure)


def draw_map(axes: Axes, case: CaseData, *, numbered: bool = False) -> None:
    """Draw the lead scheme's associations, or count them if the channels have no positions."""
    if not case.has_positions:
        _draw_counts(axes, case)
        return
    plan = _Map(axes, case, case.lead)
    # Steps of the golden ratio never repeat a hue, and set consecutive clusters far apart.
    hues = [hsv_to_rgb(((0.59 + 0.618 * n) % 1, 0.2, 0.94)) for n in plan.points["cluster"]]
    plan.draw_points(np.array(hues), alpha=0.6, numbered=numbered)
    if numbered and plan.is_listed:
        plan.name_sites()
    users, usual = plan.users, case.first_drop("users", case.fixed).set_index("user")["point"]
    moved = (users["point"] != usual) & (usual >= 0)
    plan.draw_links(users[~moved], _PLAIN, "user")
    plan.draw_links(users[moved], look(case.lead)["color"], f"differs from {case.fixed}")
    unserved = users[users["point"] < 0]
    _mark(axes, unserved[unserved["active"]], "x", "black", "never served")
    _mark(axes, unserved[~unserved["active"]], ".", "#b5bec7", "no traffic")
    if case.has_table("routes"):
        plan.draw_routes(case.first_drop("routes", case.lead))
    if len(plan.shifts) > 1:
        axes.plot([], [], ":", color=_PLAIN, linewidth=0.9, label="wraps around")
    count = len(axes.get_legend_handles_labels()[0])
    spacing = {"fontsize": 8, "columnspacing": 1, "handletextpad": 0.4}
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4 - (count > 4), **spacing)
    scale_m = float(f"{plan.spacing_m / 2:.1g}")
    scale = AnchoredSizeBar(axes.transData, scale_m, f"{scale_m:g} m", "lower left", frameon=False)
    axes.add_artist(scale)
    axes.margins(0.02)
    axes.set(aspect="equal", adjustable="datalim", title=f"Main serving points under {case.lead}")


def draw_sleep_map(axes: Axes, case: CaseData, scheme: str, most_awake: float) -> ScalarMappable:
    """Shade each point by the share of TTIs in which it sends, and return the scale."""
    plan, shades = _Map(axes, case, scheme), ScalarMappable(Normalize(0, most_awake), _AWAKE)
    colours = shades.to_rgba(plan.points["awake"].to_numpy())
    colours[plan.points["awake"] == 0] = to_rgba(_ASLEEP)
    plan.draw_points(colours, alpha=1, numbered=True)
    x, y = plan.points.loc[~plan.is_sector, ["x_m", "y_m"]].to_numpy().T
    axes.scatter(x, y, s=40, c=colours[~plan.is_sector], marker="s", edgecolors=_INK, zorder=5)
    plan.draw_links(plan.users, _INK, "")
    axes.set(aspect="equal", title=scheme)
    return shades


class _Map:
    """A scheme's first drop on the axes. Places are complex numbers, ``x + jy`` in metres."""

    def __init__(self, axes: Axes, case: CaseData, scheme: str) -> None:
        self.axes = axes
        self.points = points = case.first_drop("points", scheme).set_index("point")
        self.users = case.first_drop("users", scheme).set_index("user")
        self.is_sector = (points["kind"] == "macro").to_numpy()
        self.sites = points[self.is_sector].drop_duplicates("site")
        self.is_listed = "spacing_m" in points and points["spacing_m"].notna().all()
        self.spacing_m = self._site_spacing()
        self.shifts = wrap_shifts(1 if self.is_listed else len(self.sites)) * self.spacing_m
        self.facing = np.exp(1j * np.radians(points["azimuth_deg"].fillna(0).to_numpy(float)))
        # From each point to the tip of its wedge, where its links start.
        self.reach = 0.085 * self.spacing_m * self.is_sector * self.facing
        axes.set_axis_off()

    def _site_spacing(self) -> float:
        """For a lone site, that of a hexagon as large as its users' spread."""
        if self.is_listed:
            return float(self.points["spacing_m"].median())
        centre, *others = _positions(self.sites)
        if others:
            return float(np.abs(np.array(others) - centre).min())
        return float(2 * np.abs(_positions(self.users) - centre).max())

    def draw_points(self, colours: FloatArray, alpha: float, numbered: bool) -> None:
        """Draw nodes as squares, and sectors as wedges on an area of their own colour."""
        axes, is_sector, centres = self.axes, self.is_sector, _positions(self.points)
        if self.is_listed:
            self._draw_covered_area(colours[is_sector], alpha)
        else:
            # A sector faces a corner of the hexagon, and reaches to the corners on either side.
            corners = self.spacing_m / np.sqrt(3) * np.exp(1j * np.radians([-60, 0, 60]))
            areas = list(_xy(centres[:, None] + np.outer(self.facing, [0, *corners]))[is_sector])
            shading = {"facecolors": colours[is_sector], "edgecolors": "white", "alpha": alpha}
            axes.add_collection(PolyCollection(areas, **shading))
        wedges = centres[:, None] + np.outer(self.reach, [0, 1 + 0.35j, 1 - 0.35j])
        axes.add_collection(PolyCollection(list(_xy(wedges[is_sector])), facecolors=_INK, zorder=5))
        axes.plot([], [], "<", color=_INK, markersize=4, label="sector")
        _mark(axes, self.points[~is_sector], "s", _INK, "low-power node", zorder=5)
        if numbered:
            places = _xy(centres + 1.5 * self.reach + 0.03j * self.spacing_m * ~is_sector)
            for point, (x, y) in zip(self.points.index, places, strict=True):
                axes.text(x, y, str(point), fontsize=6, ha="center", va="center", zorder=6)

    def _draw_covered_area(self, colours: FloatArray, alpha: float) -> None:
        """Shade the area over which each listed sector's users are dropped."""
        masts, sectors = self.sites.sort_values("site"), self.points[self.is_sector]
        sites = Sites(
            origin=np.zeros(2),
            position=masts[["x_m", "y_m", "height_m"]].to_numpy(float),
            spacing=masts["spacing_m"].to_numpy(float),
            site=sectors["site"].to_numpy(),
            azimuth=np.radians(sectors["azimuth_deg"].to_numpy(float)),
            tilt=np.radians(sectors["tilt_deg"].to_numpy(float)),
        )
        xy, reach = sites.position[:, :2], 0.6 * sites.spacing[:, None]
        low, high = (xy - reach).min(axis=0), (xy + reach).max(axis=0)
        x, y = np.linspace(low, high, _PIXELS).T
        owner = np.array([sites.sector_at(_xy(x + 1j * north)) for north in y])
        inside = (owner >= 0) & (owner == np.roll(owner, 1, 0)) & (owner == np.roll(owner, 1, 1))
        image = np.dstack([colours[owner, :3], alpha * inside])
        self.axes.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]))

    def name_sites(self) -> None:
        named = self.sites[self.sites["site_name"] != self.sites["site"].astype(str)]
        if len(named) <= _MOST_NAMES:
            for site in named.itertuples():
                name, place = printable(site.site_name[:24]), (site.x_m, site.y_m)
                self.axes.annotate(name, place, (14, 10), textcoords="offset points", size=7)

    def draw_links(self, users: pd.DataFrame, colour: str, label: str) -> None:
        served = users[users["point"] >= 0]
        anchors = pd.Series(_positions(self.points) + self.reach, self.points.index)
        copies = anchors[served["point"]].to_numpy()[:, None] + self.shifts @ np.array([1, 1j])
        places = _positions(served)
        nearest = np.abs(copies - places[:, None]).argmin(axis=1)
        links = _xy(np.stack([copies[np.arange(len(places)), nearest], places], axis=-1))
        # A link that wraps around leaves the map towards its point's nearest copy.
        for chosen, dashes in ((nearest == 0, "-"), (nearest > 0, ":")):
            lines = LineCollection(list(links[chosen]), colors=colour, lw=0.8, linestyles=dashes)
            self.axes.add_collection(lines, autolim=False)
        _mark(self.axes, served, "o", colour, label, zorder=4)

    def draw_routes(self, routes: pd.DataFrame) -> None:
        places = _positions(routes).reshape(routes["user"].nunique(), -1)
        steps = np.stack([places[:, :-1], places[:, 1:]], axis=-1).reshape(-1, 2)
        # A user that wraps around jumps to the far side.
        steps = steps[np.abs(steps[:, 1] - steps[:, 0]) < 1.5 * self.spacing_m]
        lines = LineCollection(list(_xy(steps)), colors=_ROUTE, lw=1.5, capstyle="round", zorder=3)
        self.axes.add_collection(lines).set_label("route")


def _positions(table: pd.DataFrame) -> ComplexArray:
    return table["x_m"].to_numpy(float) + 1j * table["y_m"].to_numpy(float)


def _xy(positions: ComplexArray) -> FloatArray:
    return np.stack([positions.real, positions.imag], axis=-1)


def _mark(
    axes: Axes, rows: pd.DataFrame, marker: str, colour: str, label: str, zorder: int = 2
) -> None:
    """Mark these users or points, with an entry in the legend if there are any."""
    if len(rows):
        axes.plot(rows["x_m"], rows["y_m"], marker, c=colour, ms=3, label=label, zorder=zorder)


def _draw_counts(axes: Axes, case: CaseData) -> None:
    width = 0.8 / len(case.schemes)
    for place, scheme in enumerate(case.schemes):
        served = case.first_drop("users", scheme).query("point >= 0")
        counts = served["point"].value_counts()
        shift = (place + 0.5) * width - 0.4
        axes.bar(counts.index + shift, counts, width, color=look(scheme)["color"])
    axes.locator_params(integer=True)
    axes.set(xlabel="Point", ylabel="Users", title="Users by main serving point")
