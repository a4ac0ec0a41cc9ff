import os
import subprocess
import sys

import pytest

from dps_rrm.errors import InputError
from dps_rrm.sionna.versions import installed_version, require_channel_models


def run(code):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("TF_")}
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=environment
    )


def test_ray_tracing_and_the_memory_estimate_load_no_framework():
    result = run(
        "import sys\n"
        "from dps_rrm.sionna import from_paths\n"
        "from dps_rrm.radio.channel import Layout, Radio, channel_memory\n"
        "channel_memory(Layout(), Radio())\n"
        "print({'sionna', 'tensorflow', 'torch', 'numba'} & set(sys.modules))"
    )
    assert result.stdout == "set()\n"


def test_a_missing_sionna_names_the_extras():
    result = run(
        "import sys\n"
        "from dps_rrm.errors import InputError\n"
        "sys.modules['sionna'] = None\n"
        "try:\n"
        "    from dps_rrm.sionna import DPSScheduler\n"
        "except InputError as error:\n"
        "    print(error)"
    )
    assert '".[tf]"' in result.stdout
    assert '".[torch]"' in result.stdout


@pytest.mark.sionna
def test_sionna_loads_in_silence():
    result = run("from dps_rrm.sionna import rate_table\nprint(rate_table(480).mcs[0])")
    assert (result.stdout, result.stderr) == ("3\n", "")


@pytest.mark.sionna
def test_a_sionna_that_cannot_draw_a_study_is_told_what_it_can_do():
    assert installed_version().startswith(("1.", "2."))
    require_channel_models(installed_version())
    with pytest.raises(InputError, match=r"1\.2\.2 or 2\.2, and this is 2\.0\.1\. DPSScheduler"):
        require_channel_models("2.0.1")
