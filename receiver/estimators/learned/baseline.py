"""Compares the model with holding the last reading, by the errors that both have lately made.

Whichever has done better gives the estimate. So a model of the wrong signal does little harm.
"""

import numpy as np

from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.learned.error_bar import JUMP_SIGMAS

_FAR_BETTER = 1 / 3  # of the other's error


class RecentErrors(Record):
    model: float  # sums of absolute errors, with exponential forgetting
    holding: float
    model_failed: bool  # at the last reading: far beyond its sigma, and holding did far better


@routine
def note(
    errors: RecentErrors, model: float, holding: float, sigma: float, samples: float, rate: float
) -> None:
    """Add the errors at a reading, which stands for so many samples. `rate` is per sample.

    A model that is ahead and fails twice in a row has both sums reset. Otherwise a long record of
    good predictions would keep it in use on a signal that has frozen.
    """
    failed = model > JUMP_SIGMAS * sigma and holding < _FAR_BETTER * model
    reset = failed and errors.model_failed and not holding_is_better(errors)
    kept = 0.0 if reset else np.exp(-rate * samples)
    errors.model_failed = failed
    errors.model = kept * errors.model + samples * model
    errors.holding = kept * errors.holding + samples * holding


@routine
def holding_is_better(errors: RecentErrors) -> bool:
    return errors.holding < errors.model


@routine
def reset_if_behind(errors: RecentErrors) -> None:
    """After errors that are not the model's fault, such as those on another signal."""
    if holding_is_better(errors):
        errors.model = errors.holding = 0.0


@routine
def unpredicted_share(errors: RecentErrors) -> float:
    """1, unless the model does far better than holding. Then it falls with the model's error."""
    limit = _FAR_BETTER * errors.holding
    return errors.model / limit if errors.model < limit else 1.0
