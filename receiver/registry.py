"""Which estimator the settings ask for. None is imported until it is needed."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from chaoslink.learned import ONLINE, is_learned

_LEARNED = "receiver.estimators.learned.estimator:LearnedEstimator"
_ONLINE = "receiver.estimators.learned.online:OnlineEstimator"
_ADAPTIVE = "receiver.estimators.adaptive.estimator:AdaptiveEstimator"
_BY_LAW: dict[str, str | type] = {"kalman": "receiver.estimators.kalman.estimator:KalmanEstimator"}


def register_estimator(name: str, estimator: type) -> None:
    """From now on `law=name` selects this class, which follows `estimators.protocol.Estimator`."""
    _BY_LAW[name] = estimator


def law_names() -> list[str]:
    """All that `law` may be: the laws for γ, and the estimators that need none."""
    files = iter_modules([str(Path(__file__).with_name("laws"))])
    return sorted({*(file.name.replace("_", "-") for file in files), *_BY_LAW})


def moves_gamma(law: str) -> bool:
    """Whether this is a law for the adaptive estimator, and not an estimator of its own."""
    return law not in _BY_LAW


def estimator_class(system: str, law: str) -> type:
    found = _BY_LAW.get(law, _ADAPTIVE)
    if is_learned(system):
        found = _ONLINE if system.lower() == ONLINE else _LEARNED
    if not isinstance(found, str):
        return found
    module, _, name = found.partition(":")
    loaded: type = getattr(import_module(module), name)
    return loaded
