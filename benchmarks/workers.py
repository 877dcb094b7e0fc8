"""Two workers against one."""

from statistics import median

from benchmarks.harness.command import Run
from benchmarks.harness.record import Check, Figure, Record, Row, difference
from benchmarks.harness.studies import Study, size_of

TURNS = 5
AIM = 1.7
TWO, ONE, ONE_CORE = "2 workers, 2 cores", "1 worker, 2 cores", "1 worker, 1 core"
WORKERS_AND_CORES = {TWO: (2, 2), ONE: (1, 2), ONE_CORE: (1, 1)}


def measure(study: Study) -> Record:
    case = study.case()
    turns = [
        {name: study.run_alone(*sizes).optimal() for name, sizes in WORKERS_AND_CORES.items()}
        for _ in range(1 if study.quick else TURNS)
    ]
    figures = []
    for name in (ONE, ONE_CORE):
        command = median(turn[name].command_s / turn[TWO].command_s for turn in turns)
        solve = median(turn[name].solve_s / turn[TWO].solve_s for turn in turns)
        figures += [
            Figure(f"two workers against {name}: {what}", speed_up, "at least", AIM)
            for what, speed_up in (("the solve", solve), ("the command", command))
        ]
    objectives = [run.result["objective"] for turn in turns for run in turn.values()]
    return Record(
        "Two workers against one",
        f"`gridstow run` at {size_of(case)}, in turn. Each speed-up is the median over the turns. "
        "With two cores, one worker still has the second core for the driver and for Ray. The "
        "solve leaves out the scenarios, the workers' start, the files and the report.",
        [
            _row(f"{name}, turn {number}", turn[name])
            for name in WORKERS_AND_CORES
            for number, turn in enumerate(turns, 1)
        ],
        figures,
        [
            Check(
                "objectives differ by",
                difference(min(objectives), max(objectives)),
                case.study.solver.gap,
            )
        ],
        plotted=("command, s", "solve, s"),
    )


def _row(name: str, run: Run) -> Row:
    parts = ("subproblems", "master", "waiting", "transfer", "checkpoints")
    seconds = {"command": run.command_s, "solve": run.solve_s}
    seconds |= {part: run.result["seconds"][part] for part in parts}
    return {"run": name, **{f"{part}, s": value for part, value in seconds.items()}}
