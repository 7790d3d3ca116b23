"""What the manual shows must work."""

import re
import shlex

import pytest

from chaoslink.dynamics.system import parse_system
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from tests.manual import PAGES, ROOT, blocks, text
from tests.system.processes import free_port


def commands(block):
    """The arguments of each `repeater` command in a block of shell."""
    lines = re.findall(r"^(?:\$ |\.venv.\w+.)?repeater (.*)", block.replace("\\\n", ""), re.M)
    return [shlex.split(re.sub(r" (&|[<>] \S+)$", "", line), comments=True) for line in lines]


@pytest.fixture
def in_a_checkout(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_flag_exists(page):
    for words in commands("".join(blocks(page, "(?:sh|console|bat)"))):
        assert execute([*words, "--help"], COMMANDS) == 0, words


def test_the_files_that_the_architecture_names_exist():
    paths = re.findall(r"`(\w+/[\w/]+\.(?:py|toml))`", text("architecture"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_system_file_reads():
    assert parse_system(*blocks("systems", "toml"), "shown").parameters["delta"] == 0.3


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_checkout")
@pytest.mark.parametrize("page", ["python", "records", "lab", "systems", "filling"])
def test_the_python_runs(page):
    if page in ("records", "filling"):
        for words in commands("".join(blocks(page, "sh"))):
            assert execute(words, COMMANDS) == 0, words
    assert blocks(page, "python")
    for block in blocks(page, "python"):
        exec(block, {})


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_checkout")
@pytest.mark.parametrize("page", ["sensors", "fitting"])
def test_the_walk_through_ends_in_a_locked_repeater(processes, page):
    walk, lossy, *_ = blocks(page, "sh")
    walk = walk.replace("5555", str(free_port())).replace("5556", str(free_port()))
    model, relay, send = commands(walk)
    assert execute(model, COMMANDS) == 0
    repeater, sender = processes.repeater(*relay), processes.repeater(*send)
    repeater.wait_for("locked")
    assert sender.stop() == 0
    assert execute(*commands(lossy), COMMANDS) == 0
    exec(*blocks(page, "python"), {})
