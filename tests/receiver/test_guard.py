import numpy as np
import pytest

from receiver.model import replica
from receiver.supervision import gamma_bounds, guard, lock
from tests.receiver import parts


class Watched:
    def __init__(self, **settings):
        self.plan, self.detector = parts.plan(**settings), parts.detector()
        self.model, self.guard = parts.new(replica.Replica), parts.new(guard.Guard)
        replica.start(self.model, (1.0, 1.0, 0.0), parts.ROSSLER.p, 1.0)
        guard.start(self.plan, self.guard, self.model)

    def review(self, y, e):
        parts.judge(self.plan, self.detector, y, e)
        return guard.review_window(self.plan, self.guard, self.model, self.detector)

    def restart(self):
        guard.restart(parts.CODE, self.plan, self.guard, self.model, self.detector)


@pytest.mark.parametrize("x", [1e3, -1e3, np.nan, np.inf])
def test_a_state_far_from_the_attractor_is_restarted_on_it(x):
    watched = Watched()
    assert not guard.escaped(parts.CODE, watched.plan, watched.model)
    replica.place(watched.model, (x, 0.0, 0.0))
    assert guard.escaped(parts.CODE, watched.plan, watched.model)
    places = set()
    for _ in range(5):
        watched.restart()
        places.add(tuple(watched.model.x))
        assert np.hypot(*watched.model.x[:2]) < 20
    assert len(places) == watched.guard.restarts == 5


@pytest.mark.parametrize(("misfit", "longer"), [(1.0, 1), (0.2, 4)])
def test_a_search_is_given_up_in_time_and_a_promising_one_later(misfit, longer):
    watched = Watched()
    plan, state, detector = watched.plan, watched.guard, watched.detector
    parts.judge(plan, detector, parts.windows(plan, 1)[0], plan.amplitude)
    detector.model_error = misfit
    stalled = [guard.review_window(plan, state, watched.model, detector) for _ in range(200)]
    assert stalled.index(True) + 1 == longer * plan.patience_windows


def test_a_restart_brings_back_the_parameters_of_the_last_lock():
    watched = Watched(identify="c")
    replica.set_parameter(watched.plan, watched.model, 1, 9.0)
    for y in parts.windows(watched.plan, 4):
        assert not watched.review(y, 0.0)
    replica.set_parameter(watched.plan, watched.model, 1, 30.0)
    watched.restart()
    assert watched.model.p[parts.ROSSLER.index("c")] == 9
    assert watched.detector.state == lock.SEARCHING


def test_the_delivered_share_is_learned_and_gamma_makes_up_for_it():
    watched, random = Watched(), np.random.default_rng(1)
    for y in parts.windows(watched.plan, 12):
        watched.review(np.where(random.random(len(y)) < 0.5, np.nan, y), 0.0)
    assert watched.guard.share == pytest.approx(0.5, abs=0.1)
    assert gamma_bounds.against_loss(watched.plan, 0.5, 1.0) == 2


@pytest.mark.parametrize("gamma", [0.0, 1.0, 6.0])
def test_gamma_is_drawn_into_the_papers_stable_range_and_left_alone_inside(gamma):
    plan, bounds, pulled = parts.plan(), parts.new(gamma_bounds.GammaBounds), gamma
    gamma_bounds.place(plan, bounds, 1.0, gamma, 0.0)
    for _ in range(200):
        pulled = gamma_bounds.pulled(plan, bounds, pulled, 1.0)
    assert 0.24 < pulled < 4.57
    assert (pulled == gamma) == (gamma == 1)


@pytest.mark.parametrize(("misfit", "held_down"), [(0.001, False), (0.05, True)])
def test_an_imperfect_model_holds_gamma_down_where_the_stable_range_does_not(misfit, held_down):
    plan, bounds = parts.plan().copy(), parts.new(gamma_bounds.GammaBounds)
    plan.ranges[0, 1] = 100
    for _ in range(10):
        gamma_bounds.place(plan, bounds, 1.0, 1.0, misfit)
    assert (gamma_bounds.pulled(plan, bounds, 4.0, 1.0) < 4) == held_down
