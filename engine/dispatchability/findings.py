"""From the parts' replays to the figures, warnings and tables of a result."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridstow.engine.dispatchability import tables
from gridstow.engine.dispatchability.member import Member
from gridstow.engine.dispatchability.parts import Part, Setting
from gridstow.engine.dispatchability.replay import Extremes, Operation, PartReplay
from gridstow.engine.dispatchability.search import Members, day_type_sums
from gridstow.engine.results.model import Replay
from gridstow.engine.results.spool import Spool
from gridstow.scenarios.arrays import Floats

# What the AC power flow may find before a plan counts as not physical.
VOLTAGE_TOLERANCE_PU = 1e-5
CURRENT_TOLERANCE_PU = 1e-4
FICTITIOUS_LOSS_TOLERANCE_PU = 1e-4
# Unserved energy above this part of the energy exchanged with the grid gets a warning.
NOTABLE_UNSERVED = 1e-4
NOTABLE_EXCESS = 0.05  # of the dispatch error
TRADE_OFF = (
    "To size the storage for the least total cost instead, set "
    "dispatchability.excess_error_price_per_mwh to the imbalance price."
)
PARTS_AT_ONCE = 16  # whose steps the driver holds in memory


class Alternative:
    """All parts' operation, either with the storage or without it.

    `mwh` are expected sums over the horizon.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.mwh: dict[str, float] = {}
        self._discounted_mwh: dict[str, float] = {}
        self._extremes: Extremes | None = None

    @property
    def extremes(self) -> Extremes:
        assert self._extremes is not None, "a study has at least one part"
        return self._extremes

    def add(self, part: Part, run: Operation, planned: Floats, mwh_per_pu: Floats) -> None:
        error = float((mwh_per_pu * np.abs(run.connection - planned).sum(axis=1)).sum())
        weight = self.setting.case.study.horizon.weight(part.year)
        for name, mwh in {"dispatch_error": error, **run.energies_mwh}.items():
            self.mwh[name] = self.mwh.get(name, 0.0) + mwh
            self._discounted_mwh[name] = self._discounted_mwh.get(name, 0.0) + weight * mwh
        self._extremes = self._extremes.merged(run.extremes) if self._extremes else run.extremes

    def operating_cost(self) -> float:
        prices, mwh = self.setting.case.study.dispatchability, self._discounted_mwh
        return (
            prices.imbalance_price_per_mwh * mwh["dispatch_error"]
            + prices.loss_price_per_mwh * (mwh["losses"] + mwh["battery_losses"])
            + prices.unserved_price_per_mwh * mwh["unserved"]
        )

    def check(self, *, lossy: bool) -> tuple[Replay, list[str]]:
        """What the AC power flow found, and why that is not physical, if it is not."""
        seen, network = self.extremes, self.setting.network
        voltage, current = seen.voltage_violation_pu, seen.ampacity_violation_a
        faults = []
        if not seen.solvable:
            faults.append("at some steps the power flow has no solution")
        if voltage.amount > VOLTAGE_TOLERANCE_PU:
            faults.append(str(voltage.at))
        if seen.ampacity_violation_pu > CURRENT_TOLERANCE_PU:
            faults.append(str(current.at))
        if (fictitious_pu := seen.fictitious_loss_pu) > FICTITIOUS_LOSS_TOLERANCE_PU:
            faults.append(
                f"the relaxation counts up to {fictitious_pu * network.base_kva:.3g} kW of losses "
                "that do not occur"
            )
        real = list(self.setting.case.feeder.index.values())
        found = Replay(
            physical=not faults,
            min_voltage_pu=float(seen.min_voltage_pu[real].min()),
            max_voltage_pu=float(seen.max_voltage_pu[real].max()),
            voltage_violation_pu=voltage.amount,
            voltage_violation_at=voltage.at,
            ampacity_violation_a=current.amount,
            ampacity_violation_at=current.at,
            relaxation_error_a=seen.current_error_a if lossy else None,
        )
        return found, faults


class Findings:
    """Replays `plan` on the workers. `lossy` says whether it is block 2's."""

    def __init__(self, setting: Setting, members: Members, plan: Floats, *, lossy: bool) -> None:
        self.setting, self.plan, self.lossy = setting, plan, lossy
        self.built, self.bare = Alternative(setting), Alternative(setting)
        self._spools: dict[str, Spool] = {}
        self._fallbacks = 0
        planned = day_type_sums(members.call(Member.replay, dict.fromkeys(members.keys, plan)))
        parts = sorted(members.keys)
        for first in range(0, len(parts), PARTS_AT_ONCE):
            some = dict.fromkeys(parts[first : first + PARTS_AT_ONCE], plan)
            for part, found in members.call(Member.hand_over, some).items():
                self._add(part, found, planned[part])

    def _add(self, part: Part, found: PartReplay, planned: Floats) -> None:
        self.built.add(part, found.with_storage, planned[0], found.mwh_per_pu)
        self.bare.add(part, found.without_storage, planned[1], found.mwh_per_pu)
        self._fallbacks += found.fallbacks
        for name, piece in (
            ("dispatch", tables.dispatch(self.setting, part, found, self.plan)),
            ("connection", tables.connection(self.setting, part, found, planned)),
            ("unserved", tables.unserved(self.setting, part, found)),
        ):
            if name not in self._spools:
                self._spools[name] = Spool(piece.schema)
            self._spools[name].append(piece)

    def metrics(self, investment: float) -> dict[str, float]:
        built, bare = self.built.mwh, self.bare.mwh
        metrics = {
            "cost": investment + self.built.operating_cost(),
            "cost_without_storage": self.bare.operating_cost(),
        }
        for name in ("dispatch_error", *(("losses", "unserved") if self.lossy else ())):
            metrics[f"{name}_mwh"] = built[name]
            metrics[f"{name}_without_storage_mwh"] = bare[name]
        if self.lossy:
            metrics["battery_losses_mwh"] = built["battery_losses"]
            metrics["excess_error_mwh"] = built["excess_error"]
        return metrics

    def warnings(self, investment: float) -> list[str]:
        warnings = []
        if faults := self.built.check(lossy=self.lossy)[1]:
            remedy = (
                'Set dispatchability.formulation = "fast".'
                if self.setting.case.study.dispatchability.formulation == "r-opf"
                else "Do not build it as it is."
            )
            if not self.lossy:
                remedy = "Block 1 leaves out losses and ampacities; block 2 plans with them."
            warnings.append(f"Under the AC power flow, {'; '.join(faults)}. {remedy}")
        warnings += self._shortfalls()
        has_storage = self.setting.siting.built(self.plan).any()
        if has_storage and not self.lossy and (faults := self.bare.check(lossy=False)[1]):
            warnings.append(
                f"Without storage, {'; '.join(faults)}. The cost without storage leaves that out."
            )
        loss = investment + self.built.operating_cost() - self.bare.operating_cost()
        if has_storage and self.lossy and loss > 0 and self.setting.siting.storage.fixed is None:
            warnings.append(
                "This plan costs more than building nothing. Block 2 holds the dispatch error that "
                "block 1 chose without losses and ampacities, even where that no longer pays. "
                f"{TRADE_OFF}"
            )
        if self._fallbacks:
            warnings.append(
                f"The fast path could not prove {self._fallbacks:,} scenario-days optimal, and "
                "the full AR-OPF solved them instead. That costs time; and if the lines lose much "
                "of a battery's power on those days, the full model is the more cautious."
            )
        return warnings

    def _shortfalls(self) -> Iterator[str]:
        """Where block 2's plan sheds load, or misses block 1's dispatch error."""
        mwh, prices = self.built.mwh, self.setting.case.study.dispatchability
        if mwh["unserved"] > NOTABLE_UNSERVED * mwh["exchanged"]:
            worst = self.built.extremes.unserved_kva
            yield (
                f"The plan leaves {mwh['unserved']:,.1f} MWh of load or generation unserved over "
                f"the horizon; the most is {worst.amount:,.1f} kVA, at {worst.at}."
            )
            if prices.imbalance_price_per_mwh >= prices.unserved_price_per_mwh:
                yield (
                    "dispatchability.unserved_price_per_mwh is no higher than the imbalance price, "
                    "so shedding load pays. Give it, and the loss price, in the study's currency."
                )
        for name, alternative in (("with this plan", self.built), ("without storage", self.bare)):
            own = alternative.mwh
            if own["unserved_beyond_load"] > NOTABLE_UNSERVED * own["exchanged"]:
                yield (
                    f"Of the {own['unserved']:,.1f} MWh unserved {name}, "
                    f"{own['unserved_beyond_load']:,.1f} are more kW or kvar than their bus has. "
                    "The model takes them where they help most; real curtailment would be larger."
                )
        if mwh["excess_error"] > NOTABLE_EXCESS * mwh["dispatch_error"] + mwh["exchanged"] * 1e-5:
            fixed = self.setting.siting.storage.fixed is not None
            yield (
                f"With losses and ampacities, {mwh['excess_error']:,.1f} MWh of the dispatch error "
                "are beyond what block 1 expected." + ("" if fixed else f" {TRADE_OFF}")
            )

    def tables(self) -> dict[str, pa.Table]:
        feeder, seen = self.setting.case.feeder, self.built.extremes
        real, fed = list(feeder.index.values()), feeder.lines
        ampacity_a = feeder.ampacity_a[fed]
        buses = {
            "bus": list(feeder.index),
            "min_voltage_pu": seen.min_voltage_pu[real],
            "max_voltage_pu": seen.max_voltage_pu[real],
        }
        lines = {
            "from_bus": [feeder.buses[up] for up in feeder.parent[fed]],
            "to_bus": [feeder.buses[bus] for bus in fed],
            "max_current_a": seen.max_current_a[fed],
            "ampacity_a": pa.array(ampacity_a, mask=np.isinf(ampacity_a)),
        }
        spooled = {name: spool.table() for name, spool in self._spools.items()}
        return {**spooled, "buses": pa.table(buses), "lines": pa.table(lines)}
