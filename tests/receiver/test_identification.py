import numpy as np
import pytest

from repeater import Receiver
from tests.receiver import trials
from tests.reference import Model, signals

TRUE = {"a": 0.2, "b": 0.2, "c": 10}
LINK = trials.chain(trials.noise(40), trials.loss(0.2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chaoslink.errors.ModelWarning")
@pytest.mark.parametrize("law", ["saturated", "kalman"])
def test_three_parameters_that_are_a_fifth_off_are_found(law):
    found = 0
    for seed, y in enumerate(signals("rossler", 20, 200_000)):
        random = np.random.default_rng(seed)
        rough = {name: value * random.choice([0.8, 1.2]) for name, value in TRUE.items()}
        receiver = Receiver(parameters=rough, identify=list(TRUE), law=law, seed=seed)
        receiver.feed(LINK(y, random))
        found += receiver.parameters == pytest.approx(TRUE, rel=0.01)
    assert found >= 19


@pytest.mark.slow
@pytest.mark.parametrize("names", [["c"], ["a", "b", "c"]])
def test_a_step_in_a_parameter_is_followed(names):
    before, after = Model("rossler"), Model("rossler", c=11)
    states = before.orbit(before.start, 0.01 * np.arange(100_001))
    y = np.append(states[0, :-1], after.orbit(states[:, -1], 0.01 * np.arange(100_000))[0])
    first, second = np.split(LINK(y, np.random.default_rng(1)), 2)
    receiver = Receiver(identify=names)
    receiver.feed(first)
    assert receiver.parameters["c"] == pytest.approx(10, rel=0.01)
    receiver.feed(second)
    assert receiver.parameters["c"] == pytest.approx(11, rel=0.01)
    assert receiver.locked
