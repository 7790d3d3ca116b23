"""What docker-compose.yml gives its nodes, tried on plain processes, which need no image."""

import re

import pytest
import yaml

from tests.manual import ROOT, blocks
from tests.system.processes import free_port

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text("utf-8"))["services"]
HANDED_ON = re.findall(r"^\w.*", (ROOT / "deploy/settings.env").read_text("utf-8"), re.M)


def compose_variables(page):
    """Those of each command on a page of the manual that starts the stack."""
    commands = re.findall(r"^(.*)docker compose up", "".join(blocks(page, "sh")), re.M)
    return [dict(word.split("=", 1) for word in command.split()) for command in commands]


@pytest.mark.slow
@pytest.mark.parametrize(("in_compose", "warnings", "notes"), [(True, 0, 1), (False, 4, 0)])
def test_ports_without_a_key_take_one_line_in_compose_and_one_each_elsewhere(
    processes, in_compose, warnings, notes
):
    def start(service, *words):
        return processes.repeater(
            *words, env=SERVICES[service]["environment"] if in_compose else {}
        )

    telemetry, datagrams = free_port(), free_port()
    link = start(
        "link-1", "link", "--from", f"udp://*:{datagrams}", "--to", "tcp://*:0",
        "--telemetry", f"tcp://*:{telemetry}",
    )  # fmt: skip
    monitor = start(
        "monitor", "monitor", "--from", f":{telemetry}", "--control", "tcp://*:0", "--metrics=0"
    )
    link.wait_for("passing")
    monitor.wait_for("metrics:")
    log = link.stderr + monitor.stderr
    assert (log.count("anyone who can reach"), log.count("talk unencrypted")) == (warnings, notes)


def test_only_nodes_that_publish_no_stream_are_declared_private():
    private = [service for service in SERVICES.values() if "environment" in service]
    published = {port.rpartition(":")[2] for s in private for port in s.get("ports", ())}
    assert published == {"8050", "9464"}  # the page and the metrics


@pytest.mark.slow
def test_the_readme_sets_a_noisy_lossy_link_whose_outage_the_chain_rides_out(processes):
    (variables,) = compose_variables("README")
    assert variables in compose_variables("containers")
    assert variables.keys() == {"REPEATER_SNR", "REPEATER_LOSS", "REPEATER_OUTAGE"} <= {*HANDED_ON}
    end = float(variables["REPEATER_OUTAGE"].rpartition(":")[2])
    flags = ("--hops", 2, "--duration", end + 100, "--json")
    summary = processes.repeater("simulate", *flags, env=variables).json()
    assert summary["links"][0]["outage.lost"] > 0
    assert all(link["loss.lost"] > 0 for link in summary["links"])
    for node in summary["nodes"]:
        assert node["locked"] and node["longest_outage"] == 0
    relay = summary["nodes"][0]
    assert 0 < relay["mean_error"] < relay["wire_error"] / 5


def test_without_variables_the_stack_sets_no_link():
    assert not [line for line in HANDED_ON if "=" in line]
    given = {name for service in SERVICES.values() for name in service.get("environment", ())}
    assert given == {"REPEATER_PRIVATE_NETWORK"}
