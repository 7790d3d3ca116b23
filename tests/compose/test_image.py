"""The image by itself, and the secrets that Compose hands to it."""

import secrets

import pytest
import zmq.auth

from chaoslink.stream.transports.credentials import write_keys
from tests.compose.stack import IMAGE, Stack, attempt, docker
from tests.system.processes import ROOT

pytestmark = pytest.mark.timeout(1800)  # the first test builds the image


@pytest.mark.usefixtures("built")
def test_every_command_runs_in_the_image():
    name = f"repeater-test-{secrets.token_hex(4)}"
    confined = ["--init", "--read-only", "--tmpfs=/tmp", "--cap-drop=ALL", "--network=none"]
    script = (ROOT / ".ci/every_command.py").read_text("utf-8")
    try:
        options = ["--name", name, *confined, "--interactive", "--entrypoint=python3"]
        print(docker("run", *options, IMAGE, "-", input=script))
    finally:
        attempt("docker", "rm", "--force", name)


def test_a_new_key_and_a_quoted_older_one_pass_through_the_env_file(built, tmp_path):
    new = zmq.auth.load_certificate(write_keys(tmp_path / "group")[1])[1].decode()
    older = "0$abc" * 8
    show = ("run", "--rm", "-T", "--entrypoint=printenv", "receiver", "REPEATER_SECRET_KEY")
    with Stack(tmp_path, **built) as stack:
        for key, written in ((new, new), (older, f"'{older}'")):
            stack.env_file.write_text(f"REPEATER_SECRET_KEY={written}\n")
            assert stack.compose(*show) == key
