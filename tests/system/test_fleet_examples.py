"""The files in examples/fleet agree with the rows that `repeater fill` publishes."""

import tomllib
from datetime import UTC, datetime

import jinja2
import pytest
import yaml

from tests.manual import ROOT

NOW = 1_767_225_700
ROW = {
    "ts": 1_767_225_660, "temp": 21.53, "hum": 40, "unix_time": 1_767_225_660.25,
    "temp_sigma": 0.12, "hum_sigma": 0, "filled": 1,
}  # fmt: skip


def example(name):
    return (ROOT / "examples/fleet" / name).read_text("utf-8")


SERVICES = yaml.safe_load(example("docker-compose.yml"))["services"]
(TELEGRAF,) = tomllib.loads(example("telegraf.conf"))["inputs"]["mqtt_consumer"]
(HOME_ASSISTANT,) = yaml.safe_load(example("home-assistant.yaml"))["template"]


def render(template, shown_time=None):
    """As Home Assistant would on ROW, while its sensor shows a row of `shown_time`."""
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined)
    text = environment.from_string(template).render(
        row=ROW, state_attr=lambda *_: shown_time, now=lambda: datetime.fromtimestamp(NOW, UTC)
    )
    return yaml.safe_load(text)


def test_both_programs_listen_where_the_service_publishes():
    assert "--to mqtt://broker/filled " in SERVICES["fill"]["command"]
    assert TELEGRAF["topics"] == ["filled/+"]
    assert [trigger["topic"] for trigger in HOME_ASSISTANT["triggers"]] == ["filled/attic"]


def test_telegraf_keys_a_row_by_its_own_time_and_its_series_alone():
    assert (TELEGRAF["json_time_key"], TELEGRAF["json_time_format"]) == ("unix_time", "unix")
    assert TELEGRAF["topic_parsing"] == [{"topic": "filled/+", "tags": "_/series"}]
    assert "tag_keys" not in TELEGRAF


def test_telegraf_has_the_broker_keep_its_rows():
    assert TELEGRAF["persistent_session"] and TELEGRAF["client_id"] and TELEGRAF["qos"] == 1


def test_home_assistant_shows_each_value_with_its_time_and_its_mark():
    for sensor, channel in zip(HOME_ASSISTANT["sensor"], ("temp", "hum"), strict=True):
        assert render(sensor["state"]) == ROW[channel]
        assert {name: render(template) for name, template in sensor["attributes"].items()} == {
            "unix_time": ROW["unix_time"],
            "sigma": ROW[f"{channel}_sigma"],
            "filled": ROW["filled"],
        }


@pytest.mark.parametrize(
    ("shown_time", "taken"),
    [(None, True), (NOW - 100, True), (ROW["unix_time"], True), (NOW, False), (NOW + 3600, True)],
    ids=["first", "newer", "same time", "late", "after a wrong clock"],
)
def test_home_assistant_passes_over_a_late_row_and_no_other(shown_time, taken):
    (condition,) = HOME_ASSISTANT["conditions"]
    assert render(condition["value_template"], shown_time) is taken


def test_the_services_are_confined_as_those_of_the_chain_are():
    confined = yaml.safe_load((ROOT / "docker-compose.yml").read_text("utf-8"))["x-confined"]
    for service in SERVICES.values():
        assert {key: service.get(key) for key in confined} == confined
        assert all("127.0.0.1" in port for port in service["ports"])
