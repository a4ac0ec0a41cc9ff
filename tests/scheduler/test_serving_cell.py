"""A serving cell that is not the strongest point, as under late handover."""

import numpy as np
import pytest
from cellular import on_grid

from dps_rrm.errors import InputError
from dps_rrm.scheduler import Scheduler

GAIN = np.array([[1e4, 1e3, 1e2, 10], [10, 1e2, 1e3, 1e4]])
H = on_grid(np.sqrt(GAIN)[..., None] * np.array([[[1, 1]], [[1, -1]]]))


@pytest.mark.parametrize("limit", [{}, {"max_candidates": 1}, {"candidate_window_db": 3}])
@pytest.mark.parametrize("scheme", ["cscb-rsrp", "uncoordinated", "single-user"])
def test_the_serving_cell_serves_however_weak_it_is(scheme, limit):
    decision = Scheduler(scheme=scheme, **limit)(H, 1, serving_cell=[2, -1])
    assert decision.serving.tolist() == [[[2, 3]]]


def test_dps_chooses_by_the_true_power_within_the_serving_cells_cluster():
    scheduler = Scheduler(clusters=[[0, 1], [2, 3]])
    assert scheduler(H, 1, serving_cell=[3, 0]).serving.tolist() == [[[2, 1]]]


def test_a_terminal_reports_first_on_its_serving_cell():
    scheduler = Scheduler(clusters=[[0, 1], [2, 3]])
    reports = scheduler.feedback(H, 1, GAIN, points=2, serving_cell=[3, -1])
    assert reports.point.tolist() == [[[3, 2], [3, 2]]]


def test_a_serving_cell_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="serving_cell holds 4; expected -1 to 3"):
        Scheduler()(H, 1, serving_cell=[0, 4])
