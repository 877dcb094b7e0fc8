"""The Swiss study at three imbalance prices, beside Tables V and VI of Yi et al. (2021)."""

from benchmarks.harness.record import Check, Record, Row
from benchmarks.harness.studies import Study

COLUMNS = ("kVA", "kWh", "investment", "dispatch error, MWh", "losses, MWh", "unserved, MWh")
PAPER = {
    77: ("none", (0.0, 0.0, 0.0, 13_875, 609.99, 0.0)),
    174: ("4", (497.78, 1850, 750_000, 2881, 564.62, 1.26)),
    897: ("4, 27", (536.08 + 356.75, 1460 + 1110, 1_150_000, 1552, 539.56, 1.03)),
}
NEAR = 0.2  # for the totals: the sizes, the investment and the dispatch error


def measure(study: Study) -> Record:
    rows: list[Row] = []
    checks = []
    for price, (buses, printed) in PAPER.items():
        run = study.run(f"dispatchability.imbalance_price_per_mwh={price}").optimal()
        sites, metrics = run.result["sites"], run.result["metrics"]
        found = (
            sum(site["power_kva"] for site in sites),
            sum(site["energy_kwh"] for site in sites),
            run.result["investment"],
            *(metrics[name] for name in ("dispatch_error_mwh", "losses_mwh", "unserved_mwh")),
        )
        for column, own, theirs in zip(COLUMNS[:4], found, printed, strict=False):
            error = abs(own - theirs) / max(theirs, 1.0)
            checks.append(Check(f"at {price}, {column}: differs from the paper by", error, NEAR))
        ours = ", ".join(site["bus"] for site in sites) or "none"
        changes = [f"{a / b - 1:+.0%}" if b else None for a, b in zip(found, printed, strict=True)]
        for source, at, cells, seconds in (
            ("paper", buses, printed, None),
            ("gridstow", ours, found, run.command_s),
            ("difference", None, changes, None),
        ):
            row: Row = {"price per MWh": price, "source": source, "buses": at}
            rows.append(row | dict(zip(COLUMNS, cells, strict=True)) | {"command, s": seconds})
    return Record(
        "Three prices, beside Yi et al.",
        "The paper's figures are from its Tables V and VI. It does not give its forecast errors. "
        "Those of this study were chosen to match its error without storage and to come near its "
        "sizes, so this shows consistency with the paper, and is no independent reproduction.",
        rows,
        checks=[] if study.quick else checks,  # a toy study is not the paper's
    )
