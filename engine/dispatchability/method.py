"""The dispatchability method, from a case to its result."""

from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gridstow.cluster.errors import ClusterError, DeadlyTaskError
from gridstow.cluster.protocol import Executor
from gridstow.decomposition.benders import Benders
from gridstow.decomposition.errors import SolverError, SubproblemError
from gridstow.decomposition.protocol import Round, Settings, Solution, gap_reached, relative_gap
from gridstow.decomposition.undecomposed import Undecomposed
from gridstow.engine.control import Control, finite, time_spent
from gridstow.engine.dispatchability.alternation import Alternation, Course
from gridstow.engine.dispatchability.block_two import BlockTwo
from gridstow.engine.dispatchability.diagnosis import explain_infeasible, overloaded_when_idle
from gridstow.engine.dispatchability.findings import Findings
from gridstow.engine.dispatchability.member import Member
from gridstow.engine.dispatchability.parts import Loads, Part, Setting
from gridstow.engine.dispatchability.search import Members, ask, begin, solve_block_one
from gridstow.engine.results.model import Result
from gridstow.engine.study.case import Case
from gridstow.scenarios.mapped import release_pages

NAME = "dispatchability"
# Plans within a gap of 0.01% can differ in size by a percent or more, and block 2's cost follows
# those sizes. So block 1, whose rounds are cheap, goes on to this part of the gap, by its blocks.
BLOCK_ONE_GAP = {1: 1e-2, 2: 1e-3}
SMALLEST_GAP = 1e-7
PROVISIONAL = (
    "Block 2 stopped before its loss terms were final. Its objective, bound and gap hold for the "
    "present terms only, and the finished run's can lie some percent outside them."
)


def solve(
    case: Case, executor: Executor, control: Control | None = None, *, plain: bool = False
) -> Result:
    """`plain` is multi-cut Benders with none of the search's short cuts, for comparison."""
    control, setting = control or Control(), Setting.of(case)
    control.begin(case.study.solver.time_limit_s)
    saved_parts = control.saved(NAME).get("parts", ())
    parts = [Part(*part) for part in saved_parts] or setting.parts(executor.workers)
    with closing(executor.host(Member, setting, parts, control.checkpoint, NAME)) as members:
        release_pages()  # of the scenarios, which the workers now have
        run = _Run(setting, members, control, plain)
        try:
            result = run.solve()
        except DeadlyTaskError as error:
            raise run.failure(error) from None
    master_s = sum(search.master_s for search in run.searches)
    return replace(result, seconds=time_spent(executor, master_s))


class _Run:
    """`standing` is the best plan so far, with bounds that belong together.

    `blocks` sums up each block that has had one. Block 2 has a `course` once block 1 is done.
    """

    def __init__(self, setting: Setting, members: Members, control: Control, plain: bool) -> None:
        self.setting, self.members, self.control, self.plain = setting, members, control, plain
        self.study = setting.case.study
        self.first_stage = setting.siting.program()
        self.searches: list[Benders] = []
        self.second: Alternation | None = None

        saved = control.saved(NAME)
        self.standing: Solution | None = saved.get("standing") and Solution(**saved["standing"])
        self.blocks: list[dict[str, Any]] = saved.get("blocks", [])
        self.course: Course | None = saved.get("course") and Course(**saved["course"])
        self.solves_to_gap: int | None = saved.get("solves_to_gap")  # of block 1, the study's gap
        self._saved_search = saved.get("search")

    def solve(self) -> Result:
        two_blocks, gap = self.study.dispatchability.blocks == 2, self.study.solver.gap
        if two_blocks and (overloaded := overloaded_when_idle(self.setting)):
            return Result(self.study.method, "infeasible", overloaded)
        if self.course is None:
            search = self._search(max(BLOCK_ONE_GAP[1 + two_blocks] * gap, SMALLEST_GAP))
            solution = solve_block_one(search, self.members, self.setting)
            if solution.status == "infeasible":
                reason = explain_infeasible(self.setting, self.members)
                return Result(NAME, "infeasible", reason, iterations=solution.iterations)
            # A limit cuts the search short of its own gap, where a resumed run would go on.
            limit = search.settings.limit_reached(search.iterations if two_blocks else 0)
            if solution.gap <= gap and not (solution.status == "stopped" and limit):
                solution = replace(solution, status="optimal", reason=gap_reached(gap))
            self._stand(solution)
            if not two_blocks:
                return self._result(solution)
            if solution.plan is None or solution.status != "optimal":
                reason = f"{solution.reason} in block 1, so block 2 was not run"
                return self._result(replace(solution, status="stopped", reason=reason))
            self.course = Course(solution.plan)
        return self._result(self._solve_block_two(self.course))

    def failure(self, error: DeadlyTaskError) -> SolverError:
        """Name the part that its workers died of, with its model at the last plan tried."""
        assert isinstance(error.key, Part)
        message = f"{Loads(self.setting, error.key).name()}: solving it {error.reason}"
        try:
            program = self.members.call(Member.program, {error.key: None})[error.key]
        except ClusterError:
            return SolverError(message)
        if self.searches and (plan := self.searches[-1].trying) is not None:
            program = program.fixed(np.arange(len(plan)), plan)
        return SubproblemError(message, program)

    def _solve_block_two(self, course: Course) -> Solution:
        search = self._search(self.study.solver.gap)
        self.second = Alternation(search, self.members, self.setting, course)
        self._save()
        ending = self.second.solve()
        assert self.standing is not None
        if isinstance(ending, str) and len(self.blocks) == 1:
            begin(self.members, "one")
            reason = f"{ending} before block 2 had bounds, so this is the plan of block 1"
            return replace(self.standing, status="stopped", reason=reason)
        if isinstance(ending, str):
            ending = replace(self.standing, reason=ending, iterations=search.iterations)
        self._stand(ending, sum(ask(self.members, BlockTwo.solves, None).values()))
        return ending

    def _search(self, gap: float) -> Benders:
        """The search of the block in hand, as far as the checkpoint has it."""
        solver = self.study.solver
        settings = Settings(
            gap=gap,
            max_iterations=solver.max_iterations,
            stop=self.control.stop,
            master=solver.master,
            stabilise=not self.plain,
            on_round=self._report,
            on_learnt=self._save,
        )
        kind = Benders if solver.decompose else Undecomposed
        pools = (
            None if self.plain else {part: self.setting.pool(part) for part in self.members.keys}
        )
        search = kind(self.first_stage, self.members, settings, pools)
        if self._saved_search:
            search.restore(self._saved_search)
        self._saved_search = None
        self.searches.append(search)
        return search

    def _report(self, state: Round) -> None:
        within_gap = relative_gap(state.lower_bound, state.upper_bound) <= self.study.solver.gap
        if self.solves_to_gap is None and within_gap:
            self.solves_to_gap = state.solves
        self._follow_search()
        self.control.report(f"block {2 if self.course else 1}", state)

    def _save(self) -> None:
        self._follow_search()
        state = {
            "parts": self.members.keys,
            "search": self.searches[-1].state(),
            "course": self.course and vars(self.course),
            "standing": self.standing and vars(self.standing),
            "blocks": self.blocks,
            "solves_to_gap": self.solves_to_gap,
        }
        self.control.save(NAME, state)

    def _follow_search(self) -> None:
        """In block 2, a plan stands only with a lower bound under the same loss terms."""
        search = self.searches[-1]
        lower_bound = self.second.lower_bound() if self.second else search.lower_bound
        if (best := search.so_far(lower_bound)) and (not self.second or np.isfinite(lower_bound)):
            self._stand(best)

    def _stand(self, solution: Solution, block_two_solves: float | None = None) -> None:
        plan, parts, course = solution.plan, self.members.keys, self.course
        whole = len({(part.year, part.day_type) for part in parts}) / len(parts)
        solves = block_two_solves if course else self.searches[-1].solves
        to_gap = solves if course else self.solves_to_gap
        summary = {
            "block": 2 if course else 1,
            "objective": finite(solution.upper_bound),
            "lower_bound": finite(solution.lower_bound),
            "gap": finite(solution.gap),
            "iterations": solution.iterations,
            "subproblem_solves": solves and round(whole * solves, 1),
            "subproblem_solves_to_gap": to_gap and round(whole * to_gap, 1),
            "investment": None if plan is None else float(self.first_stage.cost @ plan),
            "sites": [] if plan is None else list(map(asdict, self.setting.siting.sites(plan))),
        }
        if course:
            summary |= {"loss_updates": course.updates, "loss_residual_pu": course.zeta}
        self.standing, self.blocks = solution, [*self.blocks[: 1 if course else 0], summary]
        if plan is not None:
            self.control.offer(self._unchecked(solution))

    def _unchecked(self, solution: Solution) -> Result:
        is_provisional = len(self.blocks) == 2 and solution.status == "stopped"
        figures = ("objective", "lower_bound", "gap", "iterations", "investment")
        return Result(
            self.study.method,
            solution.status,
            solution.reason,
            sites=() if solution.plan is None else self.setting.siting.sites(solution.plan),
            warnings=(PROVISIONAL,) * is_provisional,
            details={"blocks": self.blocks, "base_kva": self.setting.network.base_kva},
            **{name: self.blocks[-1][name] for name in figures},
        )

    def _result(self, solution: Solution) -> Result:
        result = self._unchecked(solution)
        if solution.plan is None:
            return replace(result, reason=f"{solution.reason}; no plan had met the limits yet")

        lossy, investment = len(self.blocks) == 2, self.blocks[-1]["investment"]
        findings = Findings(self.setting, self.members, solution.plan, lossy=lossy)
        check = findings.built.check(lossy=lossy)[0]
        if lossy and not check.physical:  # block 1 makes no claim about AC physics; block 2 does
            result = replace(result, status="stopped", reason="the plan found is not physical")
        return replace(
            result,
            metrics=findings.metrics(investment),
            replay=check,
            warnings=(*result.warnings, *findings.warnings(investment)),
            tables=findings.tables(),
        )
