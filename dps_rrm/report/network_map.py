"""The map of one drop: clusters, points, and each user joined to the point that served it most."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, hsv_to_rgb, to_rgba
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.hexgrid import wrap_shifts
from dps_rrm.radio.sites import Sites
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import look
from dps_rrm.text import printable

_INK = "#33404d"
_PLAIN = "#7d8b99"
_ROUTE = "#1b7f5c"
_PIXELS = 400
_MOST_NAMES = 60
_ASLEEP = "#9db4cc"
_AWAKE = LinearSegmentedColormap.from_list("awake", ["#fff7e6", "#f08c1a"])


def draw_map(axes: Axes, case: CaseData, *, numbered: bool = False) -> None:
    """Draw the lead scheme's associations, or count them if the channels have no positions."""
    points = case.first_drop(case.points, case.lead).set_index("point")
    users = case.first_drop(case.users, case.lead).set_index("user")
    if not case.has_positions:
        _draw_counts(axes, case)
        return
    spacing_m = _site_spacing(points, users)
    # Steps of the golden ratio never repeat a hue, and set consecutive clusters far apart.
    hues = np.array([hsv_to_rgb(((0.59 + 0.618 * n) % 1, 0.2, 0.94)) for n in points["cluster"]])
    _draw_cells(axes, points, spacing_m, hues, alpha=0.6)
    anchors = _draw_points(axes, points, spacing_m, numbered)
    if numbered and _is_listed(points):
        _name_sites(axes, points)
    shifts = _shifts(points, spacing_m)
    usual = case.first_drop(case.users, case.fixed).set_index("user")["point"]
    moved = (users["point"] != usual) & (usual >= 0)
    accent = look(case.lead)["color"]
    handles = [
        *_point_handles(points),
        *_draw_users(axes, users[~moved], anchors, shifts, _PLAIN, "user"),
        *_draw_users(axes, users[moved], anchors, shifts, accent, f"differs from {case.fixed}"),
        *_draw_unserved(axes, users),
        *_draw_routes(axes, case.routes, spacing_m),
    ]
    if len(shifts) > 1:
        handles.append(Line2D([], [], color=_PLAIN, linewidth=0.9, ls=":", label="wraps around"))
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=len(handles) if len(handles) <= 4 else 3,
        fontsize=8,
        columnspacing=1,
        handletextpad=0.4,
    )
    scale_m = float(f"{spacing_m / 2:.1g}")
    scale = AnchoredSizeBar(axes.transData, scale_m, f"{scale_m:g} m", "lower left", frameon=False)
    axes.add_artist(scale)
    axes.margins(0.02)
    axes.set(aspect="equal", adjustable="datalim", title=f"Main serving points under {case.lead}")
    axes.set_axis_off()


def draw_sleep_map(axes: Axes, case: CaseData, scheme: str, most_awake: float) -> ScalarMappable:
    """Shade each point by the share of TTIs in which it sends, and return the scale."""
    points = case.first_drop(case.points, scheme).set_index("point")
    users = case.first_drop(case.users, scheme).set_index("user")
    shades = ScalarMappable(Normalize(0, most_awake), _AWAKE)
    colours = shades.to_rgba(points["awake"].to_numpy())
    colours[points["awake"] == 0] = to_rgba(_ASLEEP)
    spacing_m = _site_spacing(points, users)
    _draw_cells(axes, points, spacing_m, colours, alpha=1)
    anchors = _draw_points(axes, points, spacing_m, numbered=True)
    is_node = (points["kind"] == "node").to_numpy()
    x, y = _xy(_positions(points[is_node])).T
    axes.scatter(x, y, s=40, c=colours[is_node], marker="s", edgecolors=_INK, zorder=5)
    _draw_users(axes, users, anchors, _shifts(points, spacing_m), _INK, "")
    axes.set(aspect="equal", title=scheme)
    axes.set_axis_off()
    return shades


def _positions(table: pd.DataFrame) -> ComplexArray:
    return table["x_m"].to_numpy(float) + 1j * table["y_m"].to_numpy(float)


def _xy(positions: ComplexArray) -> FloatArray:
    return np.stack([positions.real, positions.imag], axis=-1)


def _is_listed(points: pd.DataFrame) -> bool:
    """Whether the sites are those of a list, and not of the grid."""
    return "spacing_m" in points and bool(points["spacing_m"].notna().all())


def _shifts(points: pd.DataFrame, spacing_m: float) -> FloatArray:
    return wrap_shifts(1 if _is_listed(points) else points["site"].nunique()) * spacing_m


def _site_spacing(points: pd.DataFrame, users: pd.DataFrame) -> float:
    """Distance between sites; for a lone site, that of a hexagon as large as its users' spread."""
    if _is_listed(points):
        return float(points["spacing_m"].median())
    centre, *others = _positions(points[points["kind"] == "macro"].drop_duplicates("site"))
    if others:
        return float(np.abs(np.array(others) - centre).min())
    return float(2 * np.abs(_positions(users) - centre).max())


def _draw_cells(
    axes: Axes, points: pd.DataFrame, spacing_m: float, colours: FloatArray, alpha: float
) -> None:
    """Shade each sector's third of its site's hexagon. There is a colour for each point."""
    is_sector = (points["kind"] == "macro").to_numpy()
    sectors, colours = points[is_sector], colours[is_sector]
    if _is_listed(points):
        _draw_covered_area(axes, sectors, colours, alpha)
        return
    # A sector faces a corner of the hexagon, and reaches to the corners on either side.
    angles = np.radians(sectors["azimuth_deg"].to_numpy(float)[:, None] + np.array([-60, 0, 60]))
    rims = spacing_m / np.sqrt(3) * np.exp(1j * angles)
    outlines = _positions(sectors)[:, None] + np.pad(rims, ((0, 0), (1, 0)))
    axes.add_collection(
        PolyCollection(list(_xy(outlines)), facecolors=colours, edgecolors="white", alpha=alpha)
    )


def _draw_covered_area(
    axes: Axes, sectors: pd.DataFrame, colours: FloatArray, alpha: float
) -> None:
    """Shade the area over which each listed sector's users are dropped."""
    masts = sectors.drop_duplicates("site").sort_values("site")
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
    axes.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]))


def _draw_routes(axes: Axes, routes: pd.DataFrame, spacing_m: float) -> list[Line2D]:
    if routes.empty:
        return []
    routes = routes.drop_duplicates(["user", "tti"])  # Every scheme has the same.
    places = _positions(routes).reshape(routes["user"].nunique(), -1)
    steps = np.stack([places[:, :-1], places[:, 1:]], axis=-1).reshape(-1, 2)
    # A user that wraps around jumps to the far side.
    steps = steps[np.abs(steps[:, 1] - steps[:, 0]) < 1.5 * spacing_m]
    lines = LineCollection(list(_xy(steps)), colors=_ROUTE, lw=1.5, capstyle="round", zorder=3)
    axes.add_collection(lines)
    return [Line2D([], [], color=_ROUTE, linewidth=1.5, label="route")]


def _name_sites(axes: Axes, points: pd.DataFrame) -> None:
    sites = points[points["kind"] == "macro"].drop_duplicates("site")
    named = sites[sites["site_name"] != sites["site"].astype(str)]
    if len(named) <= _MOST_NAMES:
        for name, place in zip(named["site_name"], _xy(_positions(named)), strict=True):
            axes.annotate(printable(name[:24]), place, (14, 10), textcoords="offset points", size=7)


def _draw_points(axes: Axes, points: pd.DataFrame, spacing_m: float, numbered: bool) -> pd.Series:
    """Draw sectors as wedges and nodes as squares; return where each point's links start."""
    is_sector = (points["kind"] == "macro").to_numpy()
    centres = _positions(points)
    azimuths = np.radians(points["azimuth_deg"].fillna(0).to_numpy(float))
    reach = 0.085 * spacing_m * is_sector * np.exp(1j * azimuths)
    wedges = centres[:, None] + reach[:, None] * np.array([0, 1 + 0.35j, 1 - 0.35j])
    axes.add_collection(PolyCollection(list(_xy(wedges[is_sector])), facecolors=_INK, zorder=5))
    nodes = centres[~is_sector]
    axes.scatter(nodes.real, nodes.imag, marker="s", s=12, color=_INK, zorder=5)
    if numbered:
        places = _xy(centres + 1.5 * reach + 0.03j * spacing_m * ~is_sector)
        for point, (x, y) in zip(points.index, places, strict=True):
            axes.text(x, y, str(point), fontsize=6, ha="center", va="center", zorder=6)
    return pd.Series(centres + reach, index=points.index)


def _draw_users(
    axes: Axes, users: pd.DataFrame, anchors: pd.Series, shifts: FloatArray, colour: str, label: str
) -> list[Line2D]:
    served = users[users["point"] >= 0]
    if served.empty:
        return []
    places = _positions(served)
    copies = anchors[served["point"]].to_numpy()[:, None] + shifts @ np.array([1, 1j])
    nearest = np.abs(copies - places[:, None]).argmin(axis=1)
    links = _xy(np.stack([copies[np.arange(len(places)), nearest], places], axis=-1))
    # A link that wraps around leaves the map towards its point's nearest copy.
    for chosen, dashes in ((nearest == 0, "-"), (nearest > 0, ":")):
        lines = LineCollection(list(links[chosen]), colors=colour, lw=0.8, linestyles=dashes)
        axes.add_collection(lines, autolim=False)
    axes.scatter(places.real, places.imag, s=11, color=colour, linewidths=0, zorder=4)
    return [Line2D([], [], color=colour, marker="o", markersize=3.5, linewidth=0.7, label=label)]


def _draw_unserved(axes: Axes, users: pd.DataFrame) -> list[Line2D]:
    handles = []
    for active, marker, label in ((True, "x", "never served"), (False, ".", "no traffic")):
        group = users[(users["point"] < 0) & (users["active"] == active)]
        if len(group):
            colour = "black" if active else "#b5bec7"
            handles += axes.plot(
                group["x_m"], group["y_m"], marker, color=colour, markersize=4, label=label
            )
    return handles


def _point_handles(points: pd.DataFrame) -> list[Line2D]:
    markers = {"macro": ("<", "sector"), "node": ("s", "low-power node")}
    return [
        Line2D([], [], color=_INK, marker=marker, markersize=4, linestyle="", label=label)
        for marker, label in (markers[kind] for kind in points["kind"].unique())
    ]


def _draw_counts(axes: Axes, case: CaseData) -> None:
    width = 0.8 / len(case.schemes)
    for place, scheme in enumerate(case.schemes):
        served = case.first_drop(case.users, scheme).query("point >= 0")
        counts = served["point"].value_counts()
        shift = (place + 0.5) * width - 0.4
        axes.bar(counts.index + shift, counts, width, color=look(scheme)["color"])
    axes.locator_params(integer=True)
    axes.set(xlabel="Point", ylabel="Users", title="Users by main serving point")
