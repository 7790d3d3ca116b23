"""All figures in turn, and the table of paper against measured."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from repeater.lab import outputs
from repeater.lab.paper.settings import PARTS, PaperSettings
from repeater.lab.paper.study import BRIEF, SYNCHRONIZED, Claim, Study
from repeater.lab.runs.runner import open_runner
from repeater.lab.settings import WorkerSettings

HEADINGS = ("figure", "claim", "paper", "measured", "verdict")
LEGEND = (
    f"A start has synchronized if its error over the last tenth is below {SYNCHRONIZED:g} and, in "
    "figures 3 to 9, its γ ends in the stable range. Brackets hold 95% intervals. A number agrees "
    "if it is within 5%, and a single run if nine starts in ten end as it does. The default "
    f"receiver and the kalman law get only {BRIEF['rossler']} time units, and "
    f"{BRIEF['lorenz']} on Lorenz."
)
_VERDICTS = {True: "agrees", False: "differs", None: ""}


@dataclass(frozen=True, repr=False)
class Reproduction:
    table: list[Claim]
    arrays: dict[str, dict[str, NDArray[Any]]]  # what is drawn, as in ["figure-3"]["gamma"]
    files: list[Path]

    @property
    def cells(self) -> list[tuple[str, ...]]:
        return [(*row[:-1], _VERDICTS[row.agrees]) for row in self.table]

    def __repr__(self) -> str:
        """The table in Markdown."""
        lines = [HEADINGS, ("---",) * len(HEADINGS), *self.cells]
        return "".join(f"| {' | '.join(cells)} |\n" for cells in lines) + f"\n{LEGEND}\n"

    def _repr_markdown_(self) -> str:
        return repr(self)

    def dump(self) -> dict[str, Any]:
        return {"table": [row._asdict() for row in self.table], "files": self.files}


def paper(out: str | Path | None = None, **settings: Any) -> Reproduction:
    """Reproduce the paper. The figures and table.md are written only if `out` names a folder.

    >>> paper(only="6", starts=100).arrays["figure-6"]["gamma"]

    The keywords are starts, only, seed, workers, scheduler, resume and progress.
    """
    where = {name: settings.pop(name) for name in WorkerSettings.model_fields if name in settings}
    folder = None if out is None else Path(out)
    return reproduce(folder, PaperSettings.parse(settings), WorkerSettings.parse(where))


def reproduce(out: Path | None, settings: PaperSettings, where: WorkerSettings) -> Reproduction:
    if out is not None:
        outputs.prepare_folder(out)
    seeds = range(settings.seed, settings.seed + settings.starts)
    with open_runner(repr(("paper", settings.only, settings.seed)), where) as runner:
        study = Study(runner, seeds, where.workers, out)
        for part in (part for part in PARTS if part in settings.only):
            study.part = part
            import_module(f"{__package__}.{study.name.replace('-', '')}").make(study)
        reproduction = Reproduction(study.rows, study.arrays, study.files)
        if out is not None:
            reproduction.files.append(out / "table.md")
            outputs.write(out / "table.md", repr(reproduction).encode())
    return reproduction
