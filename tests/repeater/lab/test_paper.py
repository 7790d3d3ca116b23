import json

import numpy as np
import pytest
from PIL import Image

from repeater import InputError, paper
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.lab.paper.laws import EARLIER


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    return paper(tmp_path_factory.mktemp("paper"), starts=24, workers=1)


@pytest.mark.slow
def test_every_figure_and_the_table_are_written(reproduction):
    *figures, table = reproduction.files
    assert [path.name for path in figures] == [
        *(f"figure-{n}.png" for n in range(1, 10)),
        "laws.png",
    ]
    assert all(np.asarray(Image.open(path)).std() > 10 for path in figures)
    assert "| ρ, the standard deviation of x | 7.45 | 6." in table.read_text("utf-8")


@pytest.mark.slow
def test_the_table_says_where_the_paper_differs(reproduction):
    verdicts = {row.claim: row.agrees for row in reproduction.table}
    assert verdicts["Rössler, best γ"] is True
    assert verdicts["Rössler, upper end of the stable range"] is False
    assert verdicts["Lorenz, further stable ranges"] is False
    assert verdicts["starts that synchronize: saturated law from γ(0) = 10"] is False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "inside", "outside"), [("figure-2", (0.6, 3.5), 6), ("figure-8", (1.8, 6), 9)]
)
def test_the_error_vanishes_only_in_the_stable_range(reproduction, name, inside, outside):
    gamma, error = reproduction.arrays[name]["gamma"], reproduction.arrays[name]["error"]
    middle = np.median(error, axis=1)
    assert middle[(inside[0] <= gamma) & (gamma <= inside[1])].max() < 0.01
    assert middle[(gamma <= 0) | (gamma >= outside)].min() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("figure", "suffix", "gamma0", "stable"),
    [
        (3, "", 0, (0.24, 4.58)), (4, "", 5.3, (0.24, 4.58)), (6, "", -1, (0.24, 4.58)),
        (7, "", 10, (0.24, 4.58)), (9, "_a", 8, (1.26, 6.64)), (9, "_b", 0, (1.26, 6.64)),
    ],
)  # fmt: skip
def test_the_runs_shown_bring_gamma_into_the_range(reproduction, figure, suffix, gamma0, stable):
    arrays = reproduction.arrays[f"figure-{figure}"]
    gamma, true, estimate = (arrays[name + suffix] for name in ("gamma", "true", "estimate"))
    assert gamma[0] == gamma0
    assert stable[0] < gamma[-1] < stable[1]
    assert np.abs(estimate - true)[-1000:].mean() < 0.01 * true.std()
    assert arrays["default" + suffix]["locked"].all()


@pytest.mark.slow
def test_figure_5_fails_as_the_paper_describes(reproduction):
    arrays = reproduction.arrays["figure-5"]
    assert not (arrays["plain"]["error"] < 0.01).any()
    assert -3 < arrays["gamma"].min() < 0
    assert arrays["gamma"][-1] > 10
    x21, x22, x23 = arrays["x2"][-20:].T
    assert np.ptp(x21) < 1
    assert x23 == pytest.approx(-x22, rel=0.15)
    assert x23.min() > 1000


@pytest.mark.slow
def test_the_earlier_laws_fail_from_above_and_the_papers_does_not(reproduction):
    arrays = reproduction.arrays["laws"]
    above = arrays["runs"][:, arrays["gamma0"] > 5]["error"] < 0.01
    shares = dict(zip(arrays["law"], above.mean(axis=(1, 2)), strict=True))
    assert [shares[law] for law in EARLIER] == [0, 0, 0]
    assert shares["saturated"] > 0.4


def test_the_command_prints_the_table_as_json(capsys, tmp_path):
    arguments = ["paper", "--only", "6", "--starts", "8", "--out", str(tmp_path), "--json"]
    assert execute(arguments, COMMANDS) == 0
    result = json.loads(capsys.readouterr().out)
    assert {row["figure"] for row in result["table"]} == {"6"}
    assert result["files"] == [str(tmp_path / "figure-6.png"), str(tmp_path / "table.md")]


def test_a_figure_that_the_paper_lacks_is_refused():
    with pytest.raises(InputError, match="only is"):
        paper(only=[10])
