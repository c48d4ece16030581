"""pypowsybl's power flows of a RAW file, with a distributed slack and reactive limits."""

import numpy as np
import pandas as pd
import pypowsybl
from pypowsybl import loadflow

from .comparison import Reference
from .raw_files import EMERGENCY, NORMAL

PARAMETERS = loadflow.Parameters(
    voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
    distributed_slack=True,
    balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
    use_reactive_limits=True,
    provider_parameters={
        "newtonRaphsonConvEpsPerEq": "1e-10",
        "slackBusPMaxMismatch": "1e-6",
        "maxNewtonRaphsonIterations": "40",
        "maxOuterLoopIterations": "100",
        "reactiveLimitsMaxPqPvSwitch": "10",
    },
)
AT_MOST, AT_LOW_END, IN_BAND, AT_HIGH_END, AT_LEAST = range(5)
"""The states of a regulating shunt, by rising voltage."""
MOST_ROUNDS = 30


def references(path, raw, case):
    """Of the base case and of each outage of `case`, which begins at the base case's outputs and shunts."""
    study, grid = _Study(path, raw), case.grid
    found = {"": study.reference(emergency=False)}
    if found[""] is None:
        return found
    study.keep_base_case()
    for outage in case.outages:
        if outage.units:
            element = f"B{grid.buses.number[grid.units.bus[outage.units[0]]]}-G1"
        else:
            element = study.branches[grid.branches.circuit[outage.branches[0]]]
        assert study.network.disconnect(element)
        found[outage.label] = study.reference(emergency=True)
        assert study.network.connect(element)
    return found


class _Study:
    """pypowsybl moves shunts in whole steps. So each regulating one is replaced by a susceptance that is
    set from here, and by a condenser that finds the setting at which the bus is at an end of the band."""

    def __init__(self, path, raw):
        self.raw, self.network = raw, pypowsybl.network.load(str(path))
        network = self.network
        self.branches = {name.rpartition("-")[2]: name for name in network.get_branches().index}
        self.units = network.get_generators().index
        levels = network.get_bus_breaker_view_buses().voltage_level_id
        self.kv = levels.map(network.get_voltage_levels().nominal_v)
        self.settings = {bus: shunt.initial for bus, shunt in raw.regulating_shunts.items()}
        self.solved_settings = {}
        for bus in self.settings:
            place = {"voltage_level_id": levels[f"B{bus}"], "bus_id": f"B{bus}"}
            idle = {"min_p": 0, "max_p": 0, "target_p": 0, "target_q": 0, "voltage_regulator_on": False}
            network.create_generators(id=f"C{bus}", **place, **idle)
            network.create_shunt_compensators(
                pd.DataFrame(
                    {"model_type": "LINEAR", "section_count": 1, **place}, pd.Index([f"Y{bus}"], name="id")
                ),
                pd.DataFrame(
                    {"g_per_section": 0.0, "b_per_section": 1e-12, "max_section_count": 1},
                    pd.Index([f"Y{bus}"], name="id"),
                ),
            )
            assert network.disconnect(f"B{bus}-SwSH1")

    def keep_base_case(self):
        self.settings = self.solved_settings
        self.network.update_generators(id=self.units, target_p=-self.network.get_generators().p[self.units])

    def reference(self, emergency):
        if not self._solve():
            return None
        low, high = EMERGENCY if emergency else NORMAL
        buses = pd.DataFrame({"value": self._voltages(), "low": low, "high": high})
        flows = self.network.get_branches().loc[list(self.branches.values())].fillna(0.0)
        mva = np.maximum(np.hypot(flows.p1, flows.q1), np.hypot(flows.p2, flows.q2)).to_numpy()
        ratings = pd.Series({circuit: self.raw.ratings[circuit][emergency] for circuit in self.branches})
        return Reference(buses, pd.DataFrame({"value": 100 * mva / ratings, "error": 1e-3}))

    def _voltages(self):
        return (self.network.get_bus_breaker_view_buses().v_mag / self.kv).rename(lambda name: int(name[1:]))

    def _solve(self):
        """Without a flow, the shunts get another chance from each end of their range."""
        starts = (IN_BAND, AT_MOST, AT_LEAST) if self.settings else (IN_BAND,)
        return any(self._regulate(dict.fromkeys(self.settings, state)) for state in starts)

    def _regulate(self, states):
        for _ in range(MOST_ROUNDS):
            fixed = {bus: self._put(bus, state) for bus, state in states.items()}
            if not self._run():
                return False
            units = self.network.get_generators()
            v, q = self._voltages(), -units.q
            self.solved_settings = b = {bus: fixed[bus] + q[f"C{bus}"] / v[bus] ** 2 for bus in states}
            steps = {bus: self._step(bus, state, v[bus], b[bus]) for bus, state in states.items()}
            if (first := next((bus for bus in states if steps[bus]), None)) is None:
                # pypowsybl lets the last unit that holds a voltage exceed its limits.
                return not ((q < units.min_q - 1e-5) | (q > units.max_q + 1e-5)).any()
            states[first] += steps[first]
        return False

    def _run(self):
        """pypowsybl leaves up to 0.001 MW undistributed. A second flow begins with that shared out."""
        network, (result,) = self.network, loadflow.run_ac(self.network, PARAMETERS)
        if result.status != loadflow.ComponentStatus.CONVERGED:
            return False
        units = network.get_generators().loc[self.units].dropna(subset="p")
        weights = units.max_p * (-units.p < units.max_p - 1e-6)
        rest = result.slack_bus_results[0].active_power_mismatch * weights / weights.sum()
        network.update_generators(id=units.index, target_p=rest - units.p)
        (result,) = loadflow.run_ac(network, PARAMETERS)
        network.update_generators(id=units.index, target_p=units.target_p)
        return result.status == loadflow.ComponentStatus.CONVERGED

    def _put(self, bus, state):
        """Returns the susceptance in Mvar."""
        shunt, kv = self.raw.regulating_shunts[bus], self.kv[f"B{bus}"]
        mvar = {AT_MOST: shunt.most, AT_LEAST: shunt.least}.get(state, self.settings[bus])
        self.network.update_linear_shunt_compensator_sections(id=f"Y{bus}", b_per_section=mvar / kv**2)
        self.network.update_generators(id=f"C{bus}", target_v=kv * shunt.band[state > IN_BAND])
        self.network.update_generators(id=f"C{bus}", voltage_regulator_on=state in (AT_LOW_END, AT_HIGH_END))
        return mvar

    def _step(self, bus, state, v, mvar):
        shunt, start = self.raw.regulating_shunts[bus], self.settings[bus]
        value, least, most = {
            AT_MOST: (v, -np.inf, shunt.band[0]),
            AT_LOW_END: (-mvar, -shunt.most, -start),
            IN_BAND: (v, *shunt.band),
            AT_HIGH_END: (-mvar, -start, -shunt.least),
            AT_LEAST: (v, shunt.band[1], np.inf),
        }[state]
        return int(value > most + 1e-8) - int(value < least - 1e-8)
