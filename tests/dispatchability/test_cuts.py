"""No cut overestimates its subproblem. True values come from the model written out in full."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from random_case import LIMITS, random_case, random_plan, slow

from gridstow.decomposition import solvers
from gridstow.decomposition.solvers import load_highs, run_highs
from gridstow.engine.dispatchability.block_two import BlockTwo, lossy_rules, proven_days
from gridstow.engine.dispatchability.fast import solve_days
from gridstow.engine.dispatchability.full import solve_day
from gridstow.engine.dispatchability.parts import Loads, Setting
from gridstow.engine.dispatchability.problem import Days, Fleet
from gridstow.engine.dispatchability.subproblems import BlockOne

ACCURACY = 2e-6  # of the true values


def first_part(seed, limit, **sections):
    setting = Setting.of(random_case(seed, limit, buses=7, steps=6, scenarios=2, **sections))
    return Loads(setting, setting.parts()[0])


def plan_of(setting, kva, kwh):
    siting = setting.siting
    plan = np.zeros(len(siting.program().cost))
    plan[siting.rating], plan[siting.capacity] = np.array([kva, kwh]) / siting.base_kva
    return plan


def modest_plan(setting):
    return plan_of(setting, [150, 0, 0], [900, 0, 0])


def awkward_plans(seed, setting):
    """None, a capacity with no rating, tiny sizes, the largest sizes, and some at random."""
    rng = np.random.default_rng(seed)
    sizes = (
        ([0, 0, 0], [0, 0, 0]),
        ([0, 0, 0], [0, 800, 0]),
        ([200, 0, 0], [900, 0, 500]),
        ([0, 0.01, 0], [0, 0.02, 0]),
        ([0, 300, 0.01], [0, 1500, 0.004]),
        ([3000] * 3, [6000] * 3),
    )
    plans = [plan_of(setting, *size) for size in sizes]
    return np.array(plans + [random_plan(rng, setting) for _ in range(4)])


def linear_values(block, plans):
    program, columns = block.program(), np.arange(plans.shape[1])
    found = [run_highs(load_highs(program.fixed(columns, plan))) for plan in plans]
    return np.array([optimum.objective if optimum else np.inf for optimum in found])


def conic_values(block, plans):
    """At its usual tolerances, Clarabel undercuts a day with unserved load by up to 3e-5."""
    program, unit = block.program(), block.money.mean()
    program, columns = replace(program, cost=program.cost / unit), np.arange(plans.shape[1])
    tight = [dict.fromkeys(("tol_feas", "tol_gap_rel", "tol_gap_abs"), t) for t in (1e-10, 1e-9)]
    with patch.object(solvers, "CLARABEL_SETTINGS", (*tight, *solvers.CLARABEL_SETTINGS)):
        found = [solvers.solve_conic(program.fixed(columns, plan)) for plan in plans]
    return unit * np.array([optimum.objective for optimum in found])


def heights(cuts, plans):
    """By cut and plan."""
    return np.array([cut.constant + plans @ cut.slope for cut in cuts])


@pytest.mark.parametrize("limit", ["none", "low voltage", "high voltage"])
@pytest.mark.parametrize("seed", [0, 1, slow(2), slow(3)])
def test_block_1_cuts_are_tight_and_valid(seed, limit):
    loads = first_part(seed, limit)
    block, plans = BlockOne(loads), awkward_plans(seed, loads.setting)
    values, cuts = linear_values(block, plans), [block.evaluate(plan) for plan in plans]
    feasible, found = np.isfinite(values), heights(cuts, plans)
    slack = ACCURACY * max(values[feasible].max(), block.money.sum())
    assert np.array([cut.value for cut in cuts]) == pytest.approx(values, abs=slack)
    assert found.diagonal()[feasible] == pytest.approx(values[feasible], abs=10 * slack)
    assert (found[feasible] <= values + slack).all()
    assert (found.diagonal()[~feasible] > 0).all()
    assert (found[~feasible][:, feasible] <= 1e-7).all()


@pytest.mark.parametrize("limit", ["low voltage", "high voltage"])
def test_those_studies_include_feasibility_cuts(limit):
    parts = [first_part(seed, limit) for seed in range(2)]
    assert not all(BlockOne(p).evaluate(0 * modest_plan(p.setting)).feasible for p in parts)


def block_two(seed, limit, formulation="fast"):
    """Block 1's leftover error is that of the first of some plans that holds the limits."""
    loads = first_part(seed, limit, dispatchability={"formulation": formulation})
    plans = (plan_of(loads.setting, [k] * 3, [5 * k] * 3) for k in (30, 100, 300, 1200))
    first_plan = next(plan for plan in plans if BlockOne(loads).evaluate(plan).feasible)
    return BlockTwo(loads, first_plan, tracked=True), first_plan


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    ("seed", "formulation"), [(0, "fast"), slow(1, "fast"), slow(2, "fast"), slow(2, "ar-opf")]
)
def test_block_2_cuts_are_valid_before_and_after_an_update(seed, formulation, limit):
    block, first_plan = block_two(seed, limit, formulation)
    plans = np.vstack([awkward_plans(seed, block.loads.setting), first_plan])
    values, cuts = conic_values(block, plans), [block.evaluate(plan) for plan in plans]
    found = heights(cuts, plans)
    assert np.array([cut.value for cut in cuts]) == pytest.approx(values, rel=2e-5)
    assert found.diagonal() == pytest.approx(values, rel=1e-4)
    assert (found / values).max() <= 1 + ACCURACY

    shifts = block.update_gamma(block.mean_terms())
    moved = conic_values(block, plans)
    assert np.abs(moved / values - 1).max() > 1e-3
    assert ((found + shifts[:, None]) / moved).max() <= 1 + ACCURACY


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seed", [3, slow(4), slow(5)])
def test_each_day_costs_the_same_on_the_fast_path_and_in_full(seed, limit):
    block, first_plan = block_two(seed, limit)
    setting, rng = block.loads.setting, np.random.default_rng(seed)
    tracked, untracked = block.days(), replace(block.days(), band=None)
    plans = (0 * first_plan, first_plan, random_plan(rng, setting))
    for days, plan in zip((untracked, tracked, tracked), plans, strict=True):
        fleet = setting.fleet(plan)
        fast = solve_days(block.rules, days, fleet)
        for day, cost in enumerate(fast.cost):
            full = solve_day(block.rules, days.take(np.array([day])), fleet, "ar-opf")
            assert cost == pytest.approx(full.cost[0], rel=2e-5, abs=2e-6)


@pytest.mark.parametrize("limit", ["none", "low voltage"])
def test_a_start_at_which_the_voltage_collapses_still_leads_to_the_optimum(limit):
    block, _ = block_two(0, limit)
    rules, days = block.rules, block.days()
    fleet = block.loads.setting.fleet(plan_of(block.loads.setting, [1e5, 0, 0], [2000, 0, 0]))
    start = np.zeros((3, 1, *days.offset.shape))
    start[0] = fleet.rating[0]
    expected = [solve_day(rules, days.take(np.array([k])), fleet, "ar-opf").cost[0] for k in (0, 1)]
    assert solve_days(rules, days, fleet, start).cost == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "seed",
    [
        *(6, 22, 26),  # the bound closes while a limit is still just broken
        *(13, 19, 42),  # the voltage is within its limits until just before it collapses
        *(89, 308, 319),  # the steps swing about the optimum
    ],
)
def test_batteries_far_too_large_for_the_feeder_stay_on_the_fast_path(seed):
    """3 to 300 MVA each, to follow errors of up to 50 MW on a feeder that is made for 2 MW."""
    limits = {"v_min_pu": 0.9, "v_max_pu": 1.1}
    setting = Setting.of(random_case(seed, buses=7, steps=6, scenarios=1, feeder=limits))
    rng, rules = np.random.default_rng(seed), lossy_rules(setting, 1e4)
    error = rng.normal(0, 1, (1, 6)) * 10 ** rng.uniform(0, 1.7)
    day = Days(*Loads(setting, setting.parts()[0]).draws(), error, band=0 * error)
    rating = np.where(np.arange(3) <= seed % 3, 10 ** rng.uniform(0.5, 2.5, 3), 0)
    fleet = Fleet(rating, 10 * rating, np.flatnonzero(rating))
    full = solve_day(rules, day, fleet, "ar-opf")
    assert proven_days(rules, day, fleet, None).cost == pytest.approx(full.cost, rel=1e-5)
