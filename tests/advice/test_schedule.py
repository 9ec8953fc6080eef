from itertools import product

import numpy as np
import pytest

from schemas.settings import Collector
from tests.advice.support import ALBEDO, GREENSBORO, simulated_hours, typical_hours
from tiltcore.advice.plan import Planner, best_schedules
from tiltcore.studies.receiver import Receiver
from tiltcore.studies.tilt_curves import Rack
from tiltcore.studies.weather_year import Place, whole_year

JANUARY = (2024 - 1970) * 12


@pytest.fixture(scope="module")
def curves():
    return whole_year(typical_hours(), GREENSBORO, ALBEDO).curves(Receiver(180, "coupled"))


@pytest.fixture(scope="module")
def every_round():
    """Each way to give twelve months one of three notches, and the moves that it takes."""
    notches = np.array(list(product(range(3), repeat=12)), dtype=np.int8)
    return notches, (notches != np.roll(notches, 1, axis=1)).sum(axis=1)


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
def test_schedules_equal_brute_force(curves, every_round, seed):
    if seed:  # no seasons and no single peak, so that nothing but a full search can be right
        curves = np.random.default_rng(seed).uniform(50, 150, curves.shape)
    notches, moves = every_round
    energy = curves[:, [150, 350, 600]][np.arange(12), notches].sum(axis=1)
    schedules = best_schedules(Rack(curves, np.array([15.0, 35, 60])), set(range(1, 13)))
    for limit, schedule in schedules.items():
        assert schedule.year_kwh_m2 == pytest.approx(energy[moves <= limit].max())
        starts = sorted(schedule.tilts)
        held = [
            schedule.tilts[max((s for s in starts if s <= month), default=starts[-1])] for month in range(12)
        ]
        assert sum(curves[month, round(tilt * 10)] for month, tilt in enumerate(held)) == pytest.approx(
            schedule.year_kwh_m2
        )
        assert len(starts) == max(np.count_nonzero(held != np.roll(held, 1)), 1) <= limit


def follow(collector, curves, first_month, months, moved_in=()):
    """Each month's step, planned afresh and carried out."""
    rack, tilt, moved_in, steps = Rack.of(collector, curves), collector.tilt, list(moved_in), []
    for month in range(first_month, first_month + months):
        steps.append(Planner(collector, rack, month).steps(month, tilt, moved_in)[0])
        tilt = steps[-1].to_tilt
        moved_in += [month] * steps[-1].is_move
    return steps


def collected(steps, curves):
    return sum(curves[step.month % 12, round(step.to_tilt * 10)] for step in steps)


@pytest.mark.parametrize(
    ("limit", "start", "tilt"), [(1, 4, 80), (2, 6, 70), (2, 0, 5), (3, 10, 0), (4, 1, 90), (6, 7, 45)]
)
def test_advice_keeps_to_the_limit_and_falls_into_step_with_the_schedule(curves, limit, start, tilt):
    collector = Collector(name="a", tilt=tilt, moves_per_year=limit, min_gain_pct=0)
    steps = follow(collector, curves, JANUARY + start, 42)
    assert np.convolve([step.is_move for step in steps], np.ones(12)).max() <= limit
    best = best_schedules(Rack.of(collector, curves), {limit})[limit].year_kwh_m2
    assert collected(steps[-12:], curves) == pytest.approx(best, rel=5e-4)
    assert collected(steps[:12], curves) > 0.96 * best


def test_moves_made_against_advice_are_counted(curves):
    collector = Collector(name="a", tilt=80, moves_per_year=2)
    steps = follow(collector, curves, JANUARY + 4, 14, moved_in=[JANUARY + 3] * 2)
    assert not any(step.is_move for step in steps[:11])
    assert steps[0].reason == "no-moves-left"
    assert steps[11].is_move


def test_small_gains_add_up_to_a_move(curves):
    steps = follow(Collector(name="a", tilt=60, min_gain_pct=5), curves, JANUARY, 24)
    assert 2 <= sum(step.is_move for step in steps) <= 10
    assert all(step.gain_pct >= 5 for step in steps if step.is_move)
    for step in steps:
        assert curves[step.month % 12].max() < 1.05 * collected([step], curves)


def test_a_collector_that_may_not_move_never_does(curves):
    steps = follow(Collector(name="a", tilt=80, moves_per_year=0), curves, JANUARY, 12)
    assert {(step.reason, step.to_tilt) for step in steps} == {("no-moves-left", 80)}


def test_the_plan_is_what_later_months_advise(curves):
    collector = Collector(name="a", tilt=30, moves_per_year=4, positions=(15, 30, 45, 60))
    plan = Planner(collector, Rack.of(collector, curves), JANUARY + 5).steps(JANUARY + 5, 30, [])
    assert [step.to_tilt for step in plan] == [
        step.to_tilt for step in follow(collector, curves, JANUARY + 5, 12)
    ]
    assert {step.to_tilt for step in plan} <= {15, 30, 45, 60}


@pytest.mark.parametrize("limit", [2, 4, 12])
def test_no_move_is_planned_in_the_polar_night(limit):
    place = Place(78, 15, 0, 3600)
    curves = whole_year(simulated_hours(place), place, ALBEDO).curves(Receiver(180, "coupled"))
    steps = follow(Collector(name="a", tilt=10, moves_per_year=limit), curves, JANUARY - 2, 12)
    assert [step.reason for step in steps[:3]] == ["dark"] * 3
    assert any(step.is_move for step in steps)
