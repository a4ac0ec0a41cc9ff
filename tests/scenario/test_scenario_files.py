import codecs
import unicodedata

import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.scenario.file import builtin_scenarios, load_scenario, parse_overrides

CLEAN = """\
# Étude à 2 GHz
name = "Montréal"
ttis = 30
schemes = ["dps", "cscb-rsrp"]

[channel]
model = "umi"

[traffic]
rate_mbps = 1.5
"""
SAVED_AS = {
    "utf-8": CLEAN.encode(),
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-8 with two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "line ends converted twice": CLEAN.replace("\n", "\r\r\n").encode(),
    "classic mac line ends": CLEAN.replace("\n", "\r").encode(),
    "dos end of file": CLEAN.encode() + b"\x1a",
    "decomposed accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "capitals": CLEAN.replace("dps", "DPS").replace("rsrp", "RSRP").replace("umi", "UMi").encode(),
}
REPLAY = """\
schemes = ["dps"]
coordination.clusters = "network"
channel.model = "file"
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments):
        path = tmp_path / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path, parse_overrides(assignments))

    return load


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_means_the_same_however_it_was_saved(load, form):
    scenario = load(SAVED_AS[form])
    assert scenario == load(CLEAN)
    assert (scenario.name, scenario.schemes) == ("Montréal", ("dps", "cscb-rsrp"))
    assert (scenario.ttis, scenario.channel.model, scenario.traffic.rate_mbps) == (30, "umi", 1.5)


def test_a_code_page_is_not_guessed_silently(load):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert load(CLEAN.encode("cp1252")) == load(CLEAN)


def test_a_code_page_in_comments_alone_needs_no_warning(load, recwarn):
    assert load("ttis = 7 # длина".encode("cp1251")).ttis == 7
    assert not recwarn


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("ttsi = 3", "ttsi is not a scenario key. Did you mean ttis?"),
        ("TTIs = 3", "Did you mean ttis?"),
        ("[trafic]\nrate_mbps = 1", "Did you mean traffic?"),
        ("[traffic]\nrate = 1", "Did you mean traffic.rate_mbps?"),
        ("rate_mbps = 1", "Did you mean traffic.rate_mbps?"),
        ("[traffic]\nseed = 1", "Did you mean seed? It belongs above the first [table]."),
        ('schemes = ["dps", "cscb_rsrp"]', "schemes = 'cscb_rsrp': must be 'dps', "),
        ('schemes = "dps"', "schemes = 'dps': must be a list"),
        ('traffic.model = "fullbuffer"', "must be 'constant_rate', 'full_buffer'"),
        ('traffic = "ftp"', "must be a table, [traffic]"),
        ("users.antennas = 5", "users.antennas = 5: must be 1, 2 or 4"),
        ("ttis = 0", "ttis = 0: must be greater than or equal to 1"),
        ("ttis = true", "ttis = True: expected a number"),
        ("traffic.rate_mbps = nan", "traffic.rate_mbps = nan: must be a finite number"),
        ("traffic.rate_mbps = [1, 2]", "several values go under [sweep]"),
        ('channel.model = "file"', "needs a path in channel.file"),
        ("format_version = 2", "Upgrade"),
        ("\ntraffic.rate_mbps = 1,5", "line 2"),
        ("seed = 1\nname = “x”\nttis = 3", "name = “x”"),
        ("ttis =\u00a03", r"ttis =\xa03"),
        ("seed = 1\nttis =", "'ttis ='"),
        ("ttis = 3\nttis = 4", "Cannot overwrite"),
        ("# nothing but a comment", "sets no keys"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not plain text"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (CLEAN.encode("utf-16-le"), "Save it as a TOML file in UTF-8"),
        pytest.param("#" * 2_000_000, "too large", id="huge"),
        pytest.param("ttis = " + "[" * 5000, "too deep", id="deep"),
    ],
)
def test_a_fault_is_named_with_its_remedy(load, content, advice):
    with pytest.raises(InputError) as refusal:
        load(content)
    assert advice in str(refusal.value)
    assert len(str(refusal.value)) < 400


def test_several_faults_are_reported_together(load):
    with pytest.raises(InputError, match=r"(?s)ttis = 0.*users\.speed_kmh = -1"):
        load("ttis = 0\nusers.speed_kmh = -1")


@pytest.mark.parametrize(
    ("assignment", "toml"),
    [
        ("ttis=12", "ttis = 12"),
        (" traffic.rate_mbps = 2.5", "traffic.rate_mbps = 2.5"),
        ("traffic.model=FTP", 'traffic.model = "ftp"'),
        ('traffic.model="ftp"', 'traffic.model = "ftp"'),
        ("traces=True", "traces = true"),
        ("name=2030", 'name = "2030"'),
        ("name=a=b # c", 'name = "a=b # c"'),
        ("schemes=jt", 'schemes = ["jt"]'),
        ("schemes=dps,jt", 'schemes = ["dps", "jt"]'),
        ("schemes=[dps, jt]", 'schemes = ["dps", "jt"]'),
        ('schemes=["dps","jt"]', 'schemes = ["dps", "jt"]'),
        ("sweep.csi.delay_ms=0,5", "sweep.csi.delay_ms = [0, 5]"),
        ("sweep.channel.model=[uma,umi]", 'sweep.channel.model = ["uma", "umi"]'),
    ],
)
def test_set_equals_the_line_in_a_file(load, assignment, toml):
    assert load("seed = 3", assignment) == load(f"seed = 3\n{toml}")


@pytest.mark.parametrize(
    ("assignment", "advice"),
    [
        ("ttis", "KEY=VALUE"),
        ("ttis=many", "ttis = 'many'"),
        ("ttis=3\nseed=4", "ttis ="),
        ("ttis.count=3", "Did you mean ttis?"),
        ("traffic=ftp", "Did you mean traffic.model?"),
        ("traffic.rate_mpbs=1", "Did you mean traffic.rate_mbps?"),
    ],
)
def test_a_wrong_set_is_explained(load, assignment, advice):
    with pytest.raises(InputError) as refusal:
        load(CLEAN, assignment)
    assert advice in str(refusal.value)


def test_overrides_take_what_a_notebook_has():
    overrides = {"seed": np.int64(4), "sweep.csi.delay_ms": np.arange(2), "users": {"antennas": 2}}
    scenario = load_scenario({"users": {"per_sector": 3}}, overrides)
    assert (scenario.seed, scenario.sweep) == (4, {"csi.delay_ms": [0, 1]})
    assert (scenario.users.antennas, scenario.users.per_sector) == (2, 3)


def test_channel_files_are_found_beside_the_scenario_file(load, tmp_path):
    assert load(REPLAY + r"channel.file = 'data\h.npy'").channel.file == str(
        tmp_path / "data/h.npy"
    )
    swept = load(REPLAY + 'sweep.channel.file = ["a.npy", "b.npy"]').sweep["channel.file"]
    assert swept == [str(tmp_path / "a.npy"), str(tmp_path / "b.npy")]
    assert load(REPLAY, "channel.file=typed.npy").channel.file == "typed.npy"


def test_a_file_without_a_name_is_named_after_itself(load):
    assert load("ttis = 3").name == "study"


@pytest.mark.parametrize("name", builtin_scenarios())
def test_builtin_scenarios_load_by_name_in_any_case(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    assert load_scenario(name).name == load_scenario(name.upper()).name == name


@pytest.mark.parametrize(
    ("source", "advice"),
    [("quikstart", "Did you mean quickstart"), ("zzz", "Built in"), ("my.toml", "no file my.toml")],
)
def test_an_unknown_scenario_is_explained(source, advice):
    with pytest.raises(InputError, match=advice):
        load_scenario(source)
