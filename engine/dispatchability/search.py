"""How the driver calls its members, and block 1 of Yi et al. (2021) as it runs it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gridstow.cluster.protocol import Group
from gridstow.decomposition.benders import Benders
from gridstow.decomposition.protocol import Solution
from gridstow.engine.dispatchability.member import Member
from gridstow.engine.dispatchability.parts import Part, Setting
from gridstow.engine.dispatchability.plate import Reach
from gridstow.engine.dispatchability.subproblems import BlockOne
from gridstow.scenarios.arrays import Floats

Members = Group[Part, Member]

LARGEST_SAMPLE = 0.4  # a larger part of the horizon is no cheaper a start than all of it
TIE = 1e-8  # costs that differ by less than this part are the same


def begin(members: Members, name: str, **arguments: object) -> None:
    """Have every member take up that block."""
    block = {"name": name, **arguments}
    members.call(Member.begin, dict.fromkeys(members.keys, block))


def ask(members: Members, function: Callable[[Any, Any], Any], argument: Any) -> dict[Part, Any]:
    """Call a function on every member's current block."""
    return members.call(Member.ask, dict.fromkeys(members.keys, (function, argument)))


def ask_each(
    members: Members, function: Callable[[Any, Any], Any], arguments: Mapping[Part, Any]
) -> dict[Part, Any]:
    return members.call(Member.ask, {part: (function, own) for part, own in arguments.items()})


def day_type_sums(shares: dict[Part, Floats]) -> dict[Part, Floats]:
    """For each part, the sum over the parts of its day type and year."""
    sums: dict[tuple[int, int], Any] = defaultdict(float)
    for part, share in shares.items():
        sums[part.year, part.day_type] += share
    return {part: sums[part.year, part.day_type] for part in shares}


def _reach(members: Members) -> Reach:
    """Over all parts. They differ in their room alone, so one of them gives the rest."""
    room = np.min(list(ask(members, BlockOne.voltage_room, None).values()), axis=0)
    [reach] = ask_each(members, BlockOne.reach_within, {members.keys[0]: room}).values()
    return cast(Reach, reach)


def solve_block_one(search: Benders, members: Members, setting: Setting) -> Solution:
    """Where sites tie, the largest battery goes to the first candidate, the next to the second."""
    siting = setting.siting
    if search.settings.stabilise and siting.storage.fixed is None:
        reach = _reach(members)

        def prefer(plan: Floats) -> Floats:
            even = siting.evenly_split(plan)
            return even if reach.is_copper_plate(even[siting.rating]) else plan

        search.settings = replace(search.settings, prefer=prefer)
        sample, share = setting.sample(members.keys)
        if share <= LARGEST_SAMPLE:
            search.start_from_sample(sample, share)
    solution = search.solve()
    if solution.status != "optimal" or solution.plan is None or siting.storage.fixed is not None:
        return solution
    best = siting.without_empty_sites(solution.plan)
    for plan in (siting.in_order_of_size(best), best):
        if np.array_equal(plan, solution.plan):
            break
        most = solution.upper_bound + TIE * abs(solution.upper_bound)
        if search.estimate(plan) <= most and (cost := search.evaluate(plan)) <= most:
            bound = min(solution.lower_bound, cost)
            solution = replace(solution, plan=plan, lower_bound=bound, upper_bound=cost)
            break
    return replace(solution, iterations=search.iterations)
