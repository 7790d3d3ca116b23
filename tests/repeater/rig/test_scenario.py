import pickle
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chaoslink.errors import InputError
from receiver.settings import ReceiverSettings
from repeater import Scenario, load_scenario
from repeater.link.settings import LinkSettings
from repeater.monitor.settings import MonitorSettings
from repeater.relay.settings import RelaySettings
from repeater.rig.node_plan import all_settings
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

FIXTURE = Path(__file__).with_name("format-1.toml")


def losses(scenario):
    return [link[LinkSettings].loss.now(150) for link in scenario.path[::2]]


def test_format_1_stays_readable():
    scenario = load_scenario(FIXTURE)
    assert [node.name for node in scenario.nodes] == [
        "sender", "link-1", "relay-1", "radio", "relay-2", "link-3", "adaptive", "steady",
    ]  # fmt: skip
    assert losses(scenario) == pytest.approx([0.1, 0.125, 0])
    assert scenario.sender[OscillatorSettings].mismatch == {"c": 0.001}
    assert scenario.path[4][LinkSettings].loss_trace.lost.count(1) == 2
    assert [relay[RelaySettings].forward for relay in scenario.path[1::2]] == [False, True]
    assert [node[ReceiverSettings].gamma0 for node in scenario.receivers] == [0, 2]
    assert scenario.monitor[MonitorSettings].keep == 5000
    assert [each.node for each in scenario.expectations] == [("adaptive", "steady"), ("relay-1",)]


def test_its_text_gives_the_scenario_again_from_any_folder(monkeypatch, tmp_path):
    scenario = load_scenario(FIXTURE, {"radio.noise": 0.1, "seed": 3, "dashboard": 8123})
    monkeypatch.chdir(tmp_path)
    again = Scenario.from_text(scenario.text)
    assert (again.nodes, again.expectations) == (scenario.nodes, scenario.expectations)
    assert again.monitor[MonitorSettings].dashboard is None
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"loss": "50%"}, [0.5, 0.5, 0.5]),
        ({"link.loss": 0.5}, [0.5, 0.5, 0.5]),
        ({"radio.loss": 0.5}, [0.1, 0.5, 0]),
        ({"link-2.loss": 0.5, "loss": 0.3}, [0.3, 0.5, 0.3]),
        ({"hops": 2}, [0.1, 0.125]),
        ({"hops": "4"}, [0.1, 0.125, 0, 0.1]),
    ],
)
def test_an_override_wins_over_all_that_it_covers(overrides, expected):
    base = load_scenario(FIXTURE)
    assert losses(base.vary(overrides)) == pytest.approx(expected)
    assert base == load_scenario(FIXTURE)


def test_one_parameter_of_a_mapping_can_be_overridden_alone():
    varied = load_scenario(FIXTURE, {"mismatch.a": "2%"})
    assert varied.sender[OscillatorSettings].mismatch == {"c": 0.001, "a": 0.02}
    varied = load_scenario(None, {"parameters": "a=0.1,c=9", "receiver.parameters.c": 8})
    assert varied.sender[OscillatorSettings].parameters == {"a": 0.1, "c": 9}
    assert varied.receivers[0][ReceiverSettings].parameters == {"a": 0.1, "c": 8}


def test_the_senders_imperfections_never_reach_a_receiver():
    scenario = load_scenario(None, {"mismatch": "c=1%", "drift": "a:5=1%", "hops": 2, "seed": 4})
    for node in (scenario.path[1], *scenario.receivers):
        assert node[ReceiverSettings].dump() == {"seed": 4}


def test_several_laws_make_one_receiver_each_and_relays_take_the_first():
    scenario = load_scenario(None, {"law": "gradient, kalman", "hops": 2})
    assert [
        (node.name, node[ReceiverSettings].law)
        for node in scenario.nodes[2:]
        if node.kind != "link"
    ] == [
        ("relay-1", "gradient"),
        ("gradient", "gradient"),
        ("kalman", "kalman"),
    ]


def test_a_run_with_no_length_gets_time_for_every_relay_to_lock():
    def duration(**overrides):
        return load_scenario(None, overrides).timed().sender[SenderSettings].duration

    assert (duration(), duration(hops=3), duration(dt=0.02)) == (300, 500, 600)
    assert duration(duration="forever") is duration(recording="scope.csv") is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("output = 'x'\n[equations]\nx = '-x'", "a system file .* give it as --system"),
        ("[link]\nloss = 30", "between 0% and 100%; did you mean 30%"),
        ("duration = '30s'", "in the model's time and not the clock's"),
        ("duration = '30 units'", "a valid number, with no unit"),
        ("los = 0.1", "los is not a setting or table; did you mean loss?"),
        ("[link]\natenuation = '6dB'", "link.atenuation .* did you mean attenuation?"),
        ("[lnik]\nloss = 0.1", "did you mean link?"),
        ("[link]\nloss = '130%'", "link.loss is 130%; it must be between 0% and 100%"),
        ("[link]\nattenuation = 6", "6dB or 0.5x"),
        ("[link]\nlaw = 'kalman'", r"move it under \[receiver\]"),
        ("[link]\nhops = 2", "move it to the top"),
        ("[receiver]\nmismatch = 'c=1%'", r"move it under \[sender\]"),
        ("[link-2]\nloss = 0.1", "hops is 1, so there is no link-2"),
        ("[[link]]\nloss = 0.1", "must be one table"),
        ("[[receivers]]\nlaw = 'kalmann'", "did you mean kalman?"),
        ("[[receivers]]\nname = 'a'\n[[receivers]]\nname = 'a'", "2 nodes are named a"),
        ("[[expect]]\nerorr = 0.1", "expect.erorr .* did you mean error?"),
        ("[[expect]]\nnode = 'reciever'\nerror = 1", "did you mean receiver?"),
        ("[[expect]]\nnode = 'receiver'", "expects nothing"),
        ("[expect]\ngamma = [3, 1]", r"\[from, to\]"),
        ("hops = 0", "hops is 0"),
        ("hops = 1000", "hops is 1000"),
        ("format = 2", "upgrade"),
        ('recording = "C:\\data\\scope.csv"', "single quotes"),
        ("loss = 30%", "is not TOML"),
        ("mismatch" + ".a" * 400_000 + " = 1", "nested too deeply"),
        ("mismatch = " + "{ a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_refused_with_its_remedy(text, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_text(text)


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("five-hop", {}, "did you mean five-hops?"),
        ("absent.toml", {}, "cannot read the scenario absent.toml"),
        (None, {"los": 1}, "did you mean loss?"),
        (None, {"link-3.loss": 1}, "there is no link-3"),
        (None, {"link-3.loss": 1, "hops": 2}, "there is no link-3"),
        (None, {"relay.loss": 1}, "not a setting of a relay"),
        (FIXTURE, {"raido.loss": 1}, "did you mean radio?"),
    ],
)
def test_a_wrong_name_is_refused_with_the_nearest(source, overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source, overrides)


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "empty.toml").touch()
    with pytest.raises(InputError, match="is empty"):
        load_scenario(tmp_path / "empty.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    shutil.copy(FIXTURE.with_name("trace.txt"), tmp_path)
    (tmp_path / "saved.toml").write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    assert load_scenario(tmp_path / "saved.toml").path[:4] == load_scenario(FIXTURE).path[:4]


keys = st.sampled_from([*all_settings(), "name", "node", "error", "hops", "description", "format"])
values = st.sampled_from(
    ["true", "-1", "0", "2", "1e308", "nan", "inf", "9" * 30, '""', '"a"', '"5%"', '"\\u0000"',
     '"1=2,3~4"', "[]", "[1, 2]", '["a"]', "[[]]", "[{}]", "{}", "{ a = 1 }", "{ a = [] }",
     "1979-05-27", "07:32:00"]
)  # fmt: skip
tables = st.sampled_from(
    ["", "[sender]", "[link]", "[link-1]", "[relay]", "[receiver]", "[[receivers]]", "[[expect]]"]
)


@settings(max_examples=400)
@given(tables, keys, values)
def test_any_value_under_any_key_is_taken_or_refused_in_one_line(table, key, value):
    try:
        scenario = Scenario.from_text(f"hops = 2\n{table}\n{key} = {value}")
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert Scenario.from_text(scenario.text).nodes == scenario.nodes
