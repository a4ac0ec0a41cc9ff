import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.power_model import fitting_row
from dps_rrm.scheduler import PowerModel, Scheduler


@pytest.mark.parametrize(
    ("row", "output_w", "full_w", "asleep_w"),
    [
        ("macro", 40, 448, 150),
        ("micro", 12.6, 144.76, 78),
        ("pico", 0.26, 14.64, 8.6),
        ("femto", 0.1, 10.4, 5.8),
    ],
)
def test_two_earth_chains_at_their_rated_output_and_asleep(row, output_w, full_w, asleep_w):
    drawn = PowerModel.earth(row, chains=2).drawn_w([output_w, 0])
    assert drawn == pytest.approx([full_w, asleep_w], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("category", "reference_set", "full", "micro", "light", "deep"),
    [
        (1, 1, 280, 55, 25 + 90 / 6, 1 + 1000 / 50),
        (2, 3, 17.6, 3, 2.1 + 1088 / 640, 1 + 17000 / 10000),
    ],
)
def test_tr38864_in_its_own_units(category, reference_set, full, micro, light, deep):
    model = PowerModel.tr38864(category, reference_set, max_power_dbm=40, full_load_w=full)
    half = micro + (full - micro) * (0.4 + 0.6 * 0.5)
    drawn = model.drawn_w([[10, 5, 0, 0, 0]], [[0, 0, 0, 1, 2]])
    assert drawn[0] == pytest.approx([full, half, micro, light, deep], rel=1e-12)


def test_a_transition_is_drawn_while_falling_asleep_and_while_waking():
    model = PowerModel(10, 1, 5, [(2, 4, 0.1), (1, 6, 0.3)])
    drawn = model.drawn_w(np.zeros(12), [0, *[1] * 6, 0, 1, 2, 2, 2])
    assert drawn == pytest.approx([5, 27, 27, 2, 2, 27, 27, 5, 102, 51, 51, 51], rel=1e-12)


@pytest.mark.parametrize("tti_ms", [1, 0.5])
def test_an_idle_point_is_awake_for_one_tti_in_20_ms(tti_ms):
    drawn = PowerModel(10, 1, 5).drawn_w(np.zeros(120), tti_ms=tti_ms)
    assert drawn.mean() == pytest.approx(5 + 5 * tti_ms / 20, rel=1e-12)


@pytest.mark.parametrize(
    ("cap_w", "chains", "row"),
    [(40, 4, "macro"), (40, 8, "macro"), (5, 1, "micro"), (1, 2, "pico"), (0.1, 2, "femto")],
)
def test_the_default_row_fits_the_cap(cap_w, chains, row):
    assert fitting_row(cap_w, chains) == row


def test_tr38864_takes_its_watts_from_an_earth_macro_sector():
    assert PowerModel.tr38864(max_power_dbm=40).drawn_w([10]) == pytest.approx([4 * 130 + 47])


def test_a_transition_takes_the_same_energy_in_shorter_ttis():
    model = PowerModel(10, 1, 5, [(2, 4, 0.1)])
    assert model.drawn_w(np.zeros(8), 1, tti_ms=0.5).sum() * 0.5e-3 == pytest.approx(0.008 + 0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PowerModel(10, 1, 20), "no more than the one before"),
        (lambda: PowerModel(10, 0, 5), "slope"),
        (lambda: PowerModel(10, 1, 5, [1, 2, 3]), "transition_ms"),
        (lambda: PowerModel.earth("mega"), "macro, rrh"),
        (lambda: PowerModel.tr38864(3), "1 or 2"),
        (lambda: PowerModel.earth().drawn_w([0], [1]), "bs_sleep"),
        (lambda: Scheduler(power_model=["macro", 3]), "power_model holds 3"),
    ],
)
def test_bad_numbers_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
