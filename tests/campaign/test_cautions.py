import pandas as pd
import pytest

from dps_rrm.campaign.cautions import case_cautions

SOUND = {"ttis": 2000, "warmup_ttis": 500, "traffic.deadline_ms": 30}
SOUND |= {"coordination.objective": "energy", "schemes": ["dps"]}
FILES = pd.DataFrame({"files": [600], "unfinished": [30], "transfer_ms": [200.0]})


@pytest.mark.parametrize(
    ("model", "change", "remedy"),
    [
        ("ftp", {"warmup_ttis": 100}, "Raise warmup_ttis"),
        ("ftp", {"schemes": ["dps", "uncoordinated"]}, "compare with cscb-rsrp"),
        ("full_buffer", {"ttis": 50}, "Raise ttis"),
        ("constant_rate", {"warmup_ttis": 10}, "Raise warmup_ttis"),
    ],
)
def test_only_a_short_window_or_an_unequal_baseline_gets_a_caution(model, change, remedy):
    keys = SOUND | {"traffic.model": model}
    assert not list(case_cautions(keys, FILES, drops=10))
    (caution,) = case_cautions(keys | change, FILES, drops=10)
    assert remedy in caution
