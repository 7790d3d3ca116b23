"""A job is a few seeds of one scenario: the piece of work that a worker is sent."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, nan
from typing import Any, NamedTuple

from chaoslink.dynamics.system import load_system
from chaoslink.errors import ModelWarning, RunError
from repeater.rig.scenario import DEFAULT_SAMPLES, Scenario
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

RunRow = Sequence[Any]
"""A run's figures, in the order of results.RUN."""

_JOB_SECONDS = 0.3  # long beside the cost of sending a job, and little to lose to Ctrl-C
# Rough costs, which decide only how work is cut up.
_SECONDS_A_RUN = {True: 1e-4, False: 2e-3}  # in lanes, and for each receiver on the cores
_SECONDS_A_SAMPLE = {True: 6e-9, False: 1.2e-7}
_MOST_SEEDS = 1024  # in one job, which keeps its line in the journal short
_LONGEST_IN_LANES = 1 << 25  # samples; lanes keep a fiftieth of them, which then takes 170 MB
_UNKNOWN = {
    "locked": False, "lock_time": nan, "error": inf, "gamma": nan, "restarts": 0, "escaped": False,
    "availability": 0.0, "longest_outage": inf, "mean_error": inf, "peak_error": inf,
    "wire_error": nan,
}  # fmt: skip
"""What stands in a row, after the seed, for a figure that a run does not have."""


@dataclass(frozen=True)
class LabTrial:
    scenario: Scenario
    seeds: range
    node: str | None = None  # whose figures count; by default the last receiver's


class Job(NamedTuple):
    scenario: str  # as TOML
    node: str | None
    seeds: Sequence[int]
    in_lanes: bool
    seconds: float


class JobResult(NamedTuple):
    rows: list[RunRow]
    warnings: list[str]


def split_into_jobs(trial: LabTrial, seeds: Sequence[int]) -> Iterator[Job]:
    # Imported here and below, and not at the top, because they load the compiler.
    from repeater.lab.lanes.suitability import suits_lanes
    from repeater.lab.simd import VECTOR, WIDTH

    scenario = trial.scenario
    in_lanes = suits_lanes(scenario) and _samples(scenario) <= _LONGEST_IN_LANES
    each = _SECONDS_A_RUN[in_lanes] + _SECONDS_A_SAMPLE[in_lanes] * _samples(scenario)
    each *= scenario.hops - 1 + len(scenario.receivers)
    together = WIDTH if in_lanes else VECTOR if each * VECTOR < 2 * _JOB_SECONDS else 1
    size = min(together * max(1, round(_JOB_SECONDS / each / together)), _MOST_SEEDS)
    text = scenario.text
    for start in range(0, len(seeds), size):
        part = seeds[start : start + size]
        yield Job(text, trial.node, part, in_lanes, each * len(part))


def _samples(scenario: Scenario) -> float:
    oscillator, sender = scenario.sender[OscillatorSettings], scenario.sender[SenderSettings]
    if sender.recording or not sender.duration:
        return DEFAULT_SAMPLES
    dt = oscillator.dt or load_system(oscillator.system).dt
    return sender.duration / dt if dt else DEFAULT_SAMPLES


def perform(job: Job) -> JobResult:
    from repeater.lab.lanes.core import LaneRuns

    scenario = Scenario.from_text(job.scenario)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        if job.in_lanes:
            runs = LaneRuns(scenario).run(job.seeds)
            rows = [_escaped(int(run["seed"])) if run["escaped"] else run.item() for run in runs]
        else:
            rows = list(_one_by_one(scenario, job.seeds, job.node))
    return JobResult(rows, list({str(w.message): 0 for w in caught if w.category is ModelWarning}))


def _one_by_one(scenario: Scenario, seeds: Sequence[int], name: str | None) -> Iterator[RunRow]:
    from repeater.lab.runs.direct import DirectRuns
    from repeater.lab.runs.signal_cache import Signals
    from repeater.lab.simd import VECTOR

    signals = Signals.of(scenario)
    direct = signals and DirectRuns.of(scenario, signals)
    for place, seed in enumerate(seeds):
        if signals and place % VECTOR == 0:
            signals.make_together(seeds[place : place + VECTOR])
        try:
            node = (direct and direct.figures(seed)) or _simulate(scenario, seed, name)
        except RunError:
            yield _escaped(seed)
        else:
            known = (value if node.get(k) is None else node[k] for k, value in _UNKNOWN.items())
            yield (seed, *known)


def _simulate(scenario: Scenario, seed: int, name: str | None) -> dict[str, Any]:
    from repeater.lab.runs.signal_cache import reuse_signal
    from repeater.rig.simulation import Simulation

    simulation = Simulation(scenario.vary({"seed": seed}))
    reuse_signal(simulation)
    nodes = {node["name"]: node for node in simulation.run().nodes}
    figures: dict[str, Any] = nodes[name or scenario.receivers[-1].name]
    return figures


def _escaped(seed: int) -> RunRow:
    return (seed, *(_UNKNOWN | {"escaped": True}).values())
