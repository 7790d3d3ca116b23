from typing import Annotated, Any

import pytest
import typer
from pydantic import Field, SecretStr

from chaoslink.errors import InputError
from chaoslink.settings import Assignments, Names, Seed, Settings
from chaoslink.units import Share
from repeater.cli.options import FlagGroup, Json, as_flags, with_flags


class RadioSettings(Settings):
    loss: Share = Field(0.0, description="Share [lost].")
    start_at: float = 0.0
    plain: bool = False
    parameters: Assignments = Field({})
    identify: Names = ()
    password: SecretStr | None = None
    seed: Seed = 0


class OtherSettings(Settings):
    seed: Seed = 0
    loss: int = 7


def call(*arguments):
    seen = {}

    def command(
        as_json: Json = False,
        *,
        radio: RadioSettings,
        other: Annotated[OtherSettings, FlagGroup(without=("loss",))],
        given: Annotated[dict[str, Any], FlagGroup(RadioSettings)],
    ):
        seen.update(as_json=as_json, radio=radio, other=other, given=given)

    app = typer.Typer()
    app.command()(with_flags(command))
    app(list(arguments), standalone_mode=False)
    return seen


def test_a_flag_beats_a_variable_which_beats_the_default(monkeypatch):
    monkeypatch.setenv("REPEATER_LOSS", "10%")
    monkeypatch.setenv("REPEATER_START_AT", "3")
    monkeypatch.setenv("REPEATER_PLAIN", "true")
    monkeypatch.setenv("REPEATER_JSON", "1")
    seen = call("--loss", "30%", "--no-plain")
    assert seen["radio"] == RadioSettings(loss=0.3, start_at=3.0, plain=False)
    assert seen["as_json"] is True


def test_a_value_equal_to_the_default_still_counts_as_given(monkeypatch):
    monkeypatch.setenv("REPEATER_START_AT", "")  # as Compose passes a variable that is not set
    seen = call("--seed", "0")
    assert seen["given"] == {"seed": "0"}
    assert seen["radio"].model_fields_set == {"seed"}


def test_groups_share_a_flag_unless_they_leave_it_out():
    seen = call("--seed", "5", "--loss", "50%")
    assert seen["radio"].seed == 5
    assert seen["other"] == OtherSettings(seed=5, loss=7)


def test_a_secret_has_a_variable_and_no_flag(monkeypatch):
    monkeypatch.setenv("REPEATER_PASSWORD", "sesame")
    assert call()["radio"].password.get_secret_value() == "sesame"
    with pytest.raises(typer.TyperException, match="No such option"):
        call("--password", "sesame")


def test_settings_survive_the_trip_to_another_process():
    settings = RadioSettings(
        loss=0.007, start_at=-1e-9, plain=True, parameters={"a": 0.1, "c": -5}, identify=("a", "b")
    )
    assert call(*as_flags(settings.dump()))["radio"] == settings


def test_a_bad_value_names_its_setting():
    with pytest.raises(InputError, match=r"^loss is 130%; it must be between 0% and 100%$"):
        call("--loss", "130%")
