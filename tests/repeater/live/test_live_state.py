"""A live `fill` goes on from its state, however it ended."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from chaoslink.errors import InputError
from receiver.filling.window_fitting import fit_window_filler
from repeater.live import state_folder
from repeater.live.fleet import run_through
from repeater.live.inputs import Delivery
from repeater.live.state import SavedState
from repeater.live.state_folder import StateFolder
from tests.live_fill import START, LiveFilling

FORMAT_1 = Path(__file__).parent / "format-1"


def wave(n):
    return {"ts": START + 60 * n, "x": round(math.sin(n / 2), 4), "y": round(math.cos(n / 3), 4)}


class Run(LiveFilling):
    def __init__(self, path, **options):
        super().__init__(**options)
        self.state = SavedState(StateFolder(path), self.fleet)
        *unsent, resumption = self.state.load()
        for delivery in unsent:
            self._take(delivery)
        self.fleet.resume(*resumption)

    def take(self, topic, lines):
        self._take(self.state.record(Delivery(0, topic, lines, self.now)))
        self.state.keep_up()

    def _take(self, delivery):
        self.state.taken = delivery.number
        run_through(self.fleet.take(delivery.topic, delivery.lines, delivery.arrived))

    def play(self, numbers, **options):
        self.send(*map(wave, numbers), **options)
        return self

    def stop(self):
        self.fleet.finish(may_go_on=True)
        self.state.begin_closing(math.inf)
        self.state.close(math.inf)
        return self.kill()

    def kill(self):
        self.state.folder.close()
        return self.rows()


def marks(rows):
    return [((row["ts"] - START) // 60, row["filled"]) for row in rows]


def expected(numbers, lost):
    return [(n, 2 * (n in lost)) for n in numbers]


@pytest.mark.parametrize("lookahead", [0, 4])
@pytest.mark.parametrize("count", [1, 2, 3, 40, 300])
def test_after_a_stop_the_gap_is_filled_and_nothing_comes_twice(tmp_path, count, lookahead):
    first = Run(tmp_path, lookahead=lookahead, dt=60).play(range(count)).stop()
    second = Run(tmp_path, lookahead=lookahead, dt=60).play(range(count + 2, count + 20)).stop()
    assert marks(first + second) == expected(range(count + 20), (count, count + 1))


@pytest.mark.parametrize("lookahead", [0, 4])
@pytest.mark.parametrize("count", [30, 257, 259, 300])
def test_after_a_kill_no_reading_is_lost_and_none_is_covered_by_a_guess(tmp_path, count, lookahead):
    lost = (count - 3, count, count + 1)
    first = Run(tmp_path, lookahead=lookahead).play(n for n in range(count) if n not in lost).kill()
    second = Run(tmp_path, lookahead=lookahead).play(range(count + 2, count + 20)).stop()
    assert sorted(set(marks(first + second))) == expected(range(count + 20), lost)


@pytest.mark.parametrize("end", [Run.stop, Run.kill])
def test_rows_that_the_broker_never_confirmed_go_out_at_the_next_start(tmp_path, end):
    Run(tmp_path).play(range(10)).stop()
    end(Run(tmp_path, confirms=False).play(range(12, 600)))
    assert marks(Run(tmp_path).stop()) == expected(range(10, 600), (10, 11))


def test_a_backlog_for_a_gap_from_before_the_restart_is_late(tmp_path):
    Run(tmp_path).play([*range(10), *range(20, 1500)]).stop()
    rows = Run(tmp_path).play([1500, *range(10, 20), 1501, 1502]).stop()
    assert marks(rows) == expected([1500, *range(10, 20), 1501, 1502], ())


def test_a_counter_goes_on_and_a_port_need_not_repeat_its_heading(tmp_path):
    first = Run(tmp_path, mqtt=False)
    first.take("", ["seq,volts", *(f"{n % 256},{n % 9}" for n in range(510))])
    first.stop()
    second = Run(tmp_path, mqtt=False)
    rows = second.send("2,1", "3,2", topic="")
    assert [(row["seq"], row["filled"]) for row in rows] == [
        (254, 1), (255, 1), (0, 1), (1, 1), (2, 0), (3, 0),
    ]  # fmt: skip
    assert rows[-1]["volts"] == 2


def fitted(path):
    run = Run(path).play(n for n in range(300) if n % 20 not in (10, 11, 12))
    (member,) = run.fleet.members
    member.filler.model = fit_window_filler(member.filler.history.values(0).copy(), 0, False)
    member.filler.fitted_at = 300
    run.stop()


def fills_as_only_a_model_can(path):
    rows = Run(path).play(range(303, 306)).stop()
    assert marks(rows) == expected(range(300, 306), (300, 301, 302))
    errors = [abs(row[name] - wave(n)[name]) for n, row in enumerate(rows, 300) for name in "xy"]
    line = np.interp(301, (299, 303), [wave(n)["y"] for n in (299, 303)])
    return max(errors) < 0.01 < abs(line - wave(301)["y"]) / 10


def test_a_model_is_kept(tmp_path):
    fitted(tmp_path)
    assert fills_as_only_a_model_can(tmp_path)


def test_a_state_of_format_1_opens_whole(tmp_path, caplog):
    """It is `fitted`, and has a topic b whose seq 20 to 22 came after its snapshot."""
    state = shutil.copytree(FORMAT_1, tmp_path / "state")
    assert fills_as_only_a_model_can(state)
    rows = Run(state).send({"seq": 24, "volts": 24}, topic="b")
    assert [(row["seq"], row["volts"], row["filled"]) for row in rows] == [(23, 23, 1), (24, 24, 0)]
    assert "damaged" not in caplog.text


DAMAGE = {
    "empty": lambda data: b"",
    "half": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:30] + bytes([data[30] ^ 128]) + data[31:],
    "other JSON": lambda data: b'{"format": "x"}',
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["index", "topic"])
def test_a_damaged_file_is_set_aside_and_the_others_serve(tmp_path, caplog, name, damage):
    run = Run(tmp_path).play(range(20)).play(range(20), topic="b")
    file = run.state.folder.file("b") if name == "topic" else tmp_path / "state.json"
    run.stop()
    file.write_bytes(broken := DAMAGE[damage](file.read_bytes()))
    run = Run(tmp_path).play(range(22, 30)).play(range(22, 30), topic="b")
    (warning,) = (line for line in caplog.messages if "damaged" in line)
    assert f"set aside as {file.name}.damaged" in warning
    assert file.with_name(f"{file.name}.damaged").read_bytes() == broken
    assert marks(run.rows("b")) == expected(range(22, 30), ())
    assert marks(run.rows("a")) == expected(range(20 if name == "topic" else 22, 30), (20, 21))


def test_a_message_that_was_half_written_is_dropped_quietly(tmp_path, caplog):
    run = Run(tmp_path).play(range(20))
    file = run.state.folder.file("a")
    run.kill()
    file.write_bytes(file.read_bytes()[:-5])
    Run(tmp_path).play(range(19, 25)).kill()
    assert marks(Run(tmp_path).play([26]).stop())[-2:] == [(25, 2), (26, 0)]
    assert "damaged" not in caplog.text


def test_after_a_power_cut_the_first_gap_is_left_since_it_may_have_had_readings(
    tmp_path, monkeypatch
):
    Run(tmp_path).play(range(20)).kill()
    monkeypatch.setattr(state_folder, "_boot", lambda: "another")
    rows = Run(tmp_path).play([25, 26, 28]).stop()
    assert [n for n, filled in marks(rows) if filled] == [27]


def test_two_cannot_share_a_state(tmp_path):
    run = Run(tmp_path)
    with pytest.raises(InputError, match="another process is using the state"):
        StateFolder(tmp_path)
    run.stop()
    assert StateFolder(tmp_path).session("a/+") == run.state.folder.session("a/+")


def test_a_newer_format_is_refused_and_left_as_it_is(tmp_path):
    (tmp_path / "state.json").write_text(text := json.dumps({"format": 2}))
    with pytest.raises(InputError, match="has format 2, which is newer"):
        StateFolder(tmp_path)
    assert (tmp_path / "state.json").read_text() == text


def test_a_topic_names_no_file_and_the_files_stay_small(tmp_path):
    Run(tmp_path / "state").play(range(1000), topic="../../x y").kill()
    (file,) = tmp_path.rglob("*.topic")
    assert file.parent.name == "state"
    assert file.stat().st_size < 100_000


def test_other_flags_at_the_next_start_lose_no_reading(tmp_path):
    Run(tmp_path).play(range(20)).stop()
    rows = Run(tmp_path, field="y", lookahead=2).play(range(22, 30)).stop()
    assert marks(rows) == [(20, 1), (21, 1), *expected(range(22, 30), ())]
