"""Site lists as operators and spreadsheets save them."""

import math
import pickle

import pytest

from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.sites import read_sites
from dps_rrm.scenario.sweep import expand

PLAIN = """\
site,x_m,y_m,azimuth_deg,height_m,tilt_deg,power_dbm
Süd,1250.5,-2300,0,30.48,6,40
Süd,1250.5,-2300,120,30.48,4.5,40
Nord,1433.013,-1800,240,15.24,6,50
"""
SAME = {
    "title, semicolons, decimal commas and a total": """\
Standorte; Stand 2024
;;
Standort;Rechtswert;Hochwert;Azimut;Antennenhöhe;Neigung;Leistung [dBm];Mast height
Süd;1.250,5;-2.300;0;30,48;6;40
Süd;1.250,5;-2.300;120;30,48;4,5;40
Nord;1433,013;-1.800;240;15,24;6;50
Total;;;;;;130
""",
    "units in cells, two tilts and other columns": """\
Cell,Site ID,Site Name,Easting,Northing,Bearing,Ant. Height,E-Tilt,Tilt M,TX Power,Ground height
1,Süd,a,1.2505 km,−2300 m,360°,100 ft,4°,2°,10 W,512
2,Süd,a,"1,250.5",-2300,120 deg,100ft,4.5,,10 dBW,512
3,Nord,b,1433.013,-1800,-120,50',7,-1,100W,498
""",
    "other languages, and remarks in the names": """\
Site,X,Y,Azimuth (deg from north),Centerline (ft),Tilt électrique,Tilt mécanique,Puissance (W)
Süd,1250.5,-2300,0,100,4,2,10
Süd,1250.5,-2300,120,100,4.5,0,10
Nord,1433.013,-1800,240,50,3,3,100
""",
    "tabs, a row of units and merged cells": """\
Site\tX\tY\tAz\tHeight above ground\tDowntilt\tPower
\t[m]\t[m]\t[°]\t[ft]\t[°]\t[W]
Süd\t1250.5\t-2300\t0\t100\t6\t10
\t\t\t120\t\t4.5\t10
Nord\t1433.013\t-1800\t240\t50\t6\t100
""",
}


@pytest.fixture
def read(tmp_path):
    def sites(text, *columns, encoding="utf-8", decimal="auto", ceiling=False):
        (tmp_path / "sites.csv").write_text(text, encoding=encoding)
        return read_sites(str(tmp_path / "sites.csv"), columns, decimal, ceiling)

    return sites


def test_a_plain_list_is_read_row_by_row(read):
    listed = read(PLAIN)
    assert listed.sites == (("Süd", 1250.5, -2300, 30.48), ("Nord", 1433.013, -1800, 15.24))
    assert listed.sectors == ((0, 0, 6, 40), (0, 120, 4.5, 40), (1, 240, 6, 50))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_network(read, form, encoding):
    text = SAME[form].replace("−", "-") if encoding == "cp1252" else SAME[form]
    listed = read(text.replace("\n", "\r\n"), encoding=encoding)
    assert listed.digest == read(PLAIN).digest != read(PLAIN.replace("4.5", "5")).digest
    assert [site.name for site in listed.sites] == ["Süd", "Nord"]


@pytest.mark.parametrize("name", ["School", "Süd", "Å", "A–B", "東京", "Ω", "№5"])
def test_utf8_with_few_signs_beyond_ascii_is_not_taken_for_a_code_page(read, name):
    assert read(f"site,x_m,y_m\n{name},130,−520").sites == ((name, 130, -520, None),)


@pytest.mark.parametrize(
    ("text", "azimuths"),
    [
        ("x,y\n0,0", [30, 270, 150]),
        ("x,y,azimuths\n0,0,10/130/250", [10, 130, 250]),
        ('x,y,azimuths\n0,0,"10,130,250"', [10, 130, 250]),
        ("x;y;azimuths\n0;0;10,5/130,5", [10.5, 130.5]),
        ("x,y,Boresight,Tilt type\n0,0,10,RET", [10]),
        ("x,y,Azimuth 1,Azimuth 2,Azimuth 3\n0,0,10,190,", [10, 190]),
        ("site,x_m,y_m,az\nA1,0,0,10\nA2,1,0,190", [10, 190]),
    ],
)
def test_the_sectors_of_one_site(read, text, azimuths):
    assert [sector[:2] for sector in read(text).sectors] == [(0, a) for a in azimuths]


def test_a_ceiling_point_without_an_azimuth_is_omnidirectional(read):
    listed = read("x_m,y_m,height,az\n0,0,3,\n20,0,3,90", ceiling=True)
    assert [s.azimuth_deg for s in listed.sectors] == pytest.approx([math.nan, 90], nan_ok=True)
    assert "one omnidirectional point: 1" in listed.understood
    assert "10 to 150 m" not in listed.understood


def test_degrees_become_the_metres_of_the_ellipsoid(read):
    a, b, c = read("lat,lon\n45,179.995\n45.01,179.995\n45,-179.995").sites
    # On WGS 84 at 45°, a degree of latitude is 111,132 m and one of longitude 78,847 m.
    assert math.dist((b.x_m - a.x_m, b.y_m - a.y_m), (0, 1111.32)) < 0.2
    assert math.dist((c.x_m - a.x_m, c.y_m - a.y_m), (788.47, 0)) < 0.2


def test_minutes_seconds_and_hemispheres(read):
    spelt = read("""lat;lon\n33°51'36"S;70° 30,6' W\nS 33.87;-70:31:12""")
    assert spelt.digest == read("lat,lon\n-33.86,-70.51\n-33.87,-70.52").digest


@pytest.mark.parametrize(
    ("text", "cause", "statements", "meaning"),
    [
        ("x,y,Power\n0,0,10", "dBm or watts", ["power_w=Power"], "x,y,power_dbm\n0,0,40"),
        ("x,y,az,Bearing\n0,0,1,9", "disagree on the az", ["azimuth=Bearing"], "x,y,az\n0,0,9"),
        ("x,y,Azimuth new\n0,0,9", "may be the az", ["azimuth=Azimuth new"], "x,y,az\n0,0,9"),
        ("x,y,tilt,mtilt\n0,0,4,2", "not the sum", ["electrical_tilt=tilt"], "x,y,tilt\n0,0,6"),
        ("x,y,mdt,Tilt B\n0,0,4,2", "be a tilt", ["electrical_tilt=Tilt B"], "x,y,tilt\n0,0,6"),
        ("x,y,mdt,Max tilt\n0,0,4,12", "be a tilt", ["electrical_tilt="], "x,y,tilt\n0,0,4"),
        ("x,y,az\n0,0,0/3.141593", "radians", ["azimuth_rad=az"], "x,y,az\n0,0,0/180"),
        ("x,y,tilt\n0,0,-6", "negative tilts", ["uptilt=tilt"], "x,y,tilt\n0,0,6"),
        ("x,y\n0,0\n0.5,1", "degrees or km", ["x_km=x", "y_km=y"], "x,y\n0,0\n500,1000"),
        ("x,y\n7,9\n7.1,9", "degrees or km", ["lon=x", "lat=y"], "lat,lon\n9,7\n9,7.1"),
        ("E,N\n0,0", "widest row is: E, N", ["x=E", "y=N"], "x,y\n0,0"),
        ("x,y,lat,lon\n0,0,0,0\n90,0,1,0", "and they disagree", ["x=x", "y=y"], "x,y\n0,0\n90,0"),
        ("site,x,y\nA,0,0\nA,0,500", "500 m apart", ["site="], "x,y\n0,0\n0,500"),
    ],
)
def test_an_unclear_column_is_named_and_can_be_settled(read, text, cause, statements, meaning):
    with pytest.raises(InputError, match=f"{cause}.*network.sites_columns"):
        read(text)
    assert read(text, *statements).digest == read(meaning).digest


@pytest.mark.parametrize(
    ("name", "cell", "quantity", "meaning"),
    [
        ("HeightFt", 100, "height", "height\n0,0,30.48"),
        ("heightft", 100, "height", "height\n0,0,30.48"),
        ("RadCtrFt", 100, "height", "height\n0,0,30.48"),
        ("RCFtAGL", 100, "height", "height\n0,0,30.48"),
        ("Level [feet]", 100, "height", "height\n0,0,30.48"),
        ("HeightFt", 100, "height_m", "height\n0,0,100"),
        ("SHAFT", 100, "height_m", "height\n0,0,100"),
        ("PowermW", 100, "power", "power_dbm\n0,0,20"),
        ("PlanW", 10, "power", "power_dbm\n0,0,40"),
        ("TiltRad", 0.1, "electrical_tilt", "tilt\n0,0,5.72958"),
        ("bearing_deg", "0/120", "yaw", "az\n0,0,90/330"),
        ("AzimuthRad", 3.141593, "yaw", "az\n0,0,270"),
    ],
)
def test_a_named_column_keeps_its_unit(read, name, cell, quantity, meaning):
    named = read(f"x,y,{name}\n0,0,{cell}", f"{quantity}={name}")
    assert named.digest == read(f"x,y,{meaning}").digest


@pytest.mark.parametrize(("name", "quantity"), [("RADCTRFT", "height"), ("OutmW", "power")])
def test_a_unit_that_may_be_part_of_a_word_is_not_guessed(read, name, quantity):
    with pytest.raises(InputError, match=f'may be in.*"{quantity}_'):
        read(f"x,y,{name}\n0,0,100", f"{quantity}={name}")


def test_the_summary_says_which_way_angles_count_and_names_all_that_is_left_out(read):
    others = [f"note {letter}" for letter in "abcdefghijklmnop"]
    text = f"x,y,yaw,{','.join(others)}\n0,0,30"
    assert read(text).sectors[0].azimuth_deg == 60
    assert '"yaw" in deg anticlockwise from +x' in read(text).understood
    assert f"Left out {', '.join(others)}." in read(text).understood
    both = "x,y,yaw,az\n0,0,30,10"
    assert '"az" in deg clockwise from north. Left out yaw.' in read(both).understood
    with pytest.raises(InputError, match="both an azimuth and a yaw"):
        read(both, "yaw=yaw", "azimuth=az")


def test_an_unclear_decimal_mark_can_be_settled(read):
    text = "x;y\n1.250;0"
    with pytest.raises(InputError, match=r'"1\.250" in line 2.*sites_decimal'):
        read(text)
    assert [read(text, decimal=mark).sites[0].x_m for mark in ("point", "comma")] == [1.25, 1250]


def test_a_comma_between_two_azimuths_is_not_taken_for_a_decimal_mark(read):
    text = "x;y;az\n0;0;30,150"
    with pytest.raises(InputError, match=r"one azimuth or two.*sites_decimal"):
        read(text)
    readings = [[s.azimuth_deg for s in read(text, decimal=m).sectors] for m in ("point", "comma")]
    assert readings == [[30, 150], [30.15]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("x,y\n", "no sites"),
        ("PK\x03\x04\x00", "Save it as a CSV file"),
        ("site,x,y\nA,0,0\nB,,", "no x in line 3"),
        ("x,y\n0,0\n1,5,2,5", "more cells in line 3"),
        ("x,y,height\n0,0,512", "from 2 to 350 m"),
        ("x,y,height\n0,0,30 W", '"30 W" in line 2'),
        ("x,y,power_w\n0,0,0", "from -30 to 70 dBm"),
        ("x,y,az\n0,0,10\n0,0,370", '"370" in line 3'),
        ("x,y,az\n0,0,0\n0,0,360", "same sector twice, in lines 2 and 3"),
        ("x,y,az\n0,0,0\n0,0,", "not an azimuth in both"),
        ("lat,lon\n48,11\n0,0\n48.01,11", "line 3 that is 5,.* km"),
        ('x,y,note\n0,0,"a\n500,0,b', "quote in line 2"),
        ("x,y\n" + "".join(f"{100 * n},0\n" for n in range(334)), "1,002 sectors.*limit is 1,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_list_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"network.sites_file .*{cause}"):
        read(text)


def test_what_was_understood_is_told(read, caplog):
    with caplog.at_level("INFO", "dps_rrm"):
        read("Site,X,Y,Height (ft),Vendor\nA,0,0,90,v\nB,400,300,90,v")
    for part in ("6 sectors on 2 sites", '"Height (ft)" in ft', "Left out Vendor", "sectors: 2"):
        assert part in caplog.text
    assert "given network.power_dbm: 2" in caplog.text
    assert "network.height_m" not in caplog.text


@pytest.mark.parametrize(("azimuths", "told"), [("355/5", True), ("355/55", False)])
def test_sectors_that_may_be_two_bands_are_pointed_out(read, azimuths, told):
    assert ("different bands" in read(f"x,y,az\n0,0,{azimuths}").understood) == told


def test_lists_lie_beside_their_scenario_and_travel_inside_it(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN, encoding="utf-8")
    (tmp_path / "b.csv").write_text("x,y\n0,0\n500,0")
    (tmp_path / "s.toml").write_text('[sweep]\nnetwork.sites_file = ["a.csv", "b.csv"]')
    sent = pickle.dumps([case.scenario for case in expand(load_scenario(tmp_path / "s.toml"))])
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).unlink()
    assert [scenario.num_bs for scenario in pickle.loads(sent)] == [3, 6]
    with pytest.raises(InputError, match=r"a\.csv cannot be read"):
        load_scenario(tmp_path / "s.toml")
