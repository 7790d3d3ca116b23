"""What a run or a simulation came to."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from repeater.monitor.analysis.core import Summary
from repeater.rig.expectations import Verdict, judge
from repeater.rig.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    nodes: list[dict[str, Any]]  # relays and receivers, in chain order
    links: list[dict[str, Any]]
    expectations: list[Verdict]
    seed: int
    record: Path | None = None
    interrupted: bool = False  # then no expectation was judged
    failure: str | None = None  # which node died, and how

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        summary: Summary,
        record: Path | None,
        interrupted: bool = False,
        failure: str | None = None,
    ) -> Self:
        nodes, links = summary["nodes"], summary["links"]
        verdicts = [] if interrupted or failure else judge(scenario.expectations, nodes)
        return cls(nodes, links, verdicts, scenario.seed, record, interrupted, failure)

    @property
    def passed(self) -> bool | None:
        """Whether the run ended and met every expectation; None if its user cut it short."""
        if self.interrupted:
            return None
        return not self.failure and all(verdict.passed for verdict in self.expectations)

    def dump(self) -> dict[str, Any]:
        return {**asdict(self), "passed": self.passed}
