"""What the figure of a learned model shows."""

from dataclasses import dataclass

from chaoslink.arrays import Floats


@dataclass(frozen=True, eq=False)
class LearnEvidence:
    """Samples are in the recording's units. Mappings are by the name of a method."""

    period: float  # samples
    first: int  # the number of the first sample shown
    truth: Floats
    heard: Floats  # the same with gaps cut out
    estimates: dict[str, Floats]
    sigma: Floats
    growth: dict[str, Floats]  # the mean error at each lead, in standard deviations
    free_run: Floats  # the model on its own
    recording: Floats
