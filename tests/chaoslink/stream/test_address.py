import pytest
from hypothesis import given
from hypothesis import strategies as st

from chaoslink.errors import InputError
from chaoslink.stream.transports.address import parse_address


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("tcp://127.0.0.1:5555", "tcp://127.0.0.1:5555"),
        (":5555", "tcp://127.0.0.1:5555"),
        (" 5555\n", "tcp://127.0.0.1:5555"),
        ("link_1.lab-2.example:80", "tcp://link_1.lab-2.example:80"),
        ("TCP://*:*", "tcp://0.0.0.0:0"),
        ("[::1]:5555", "tcp://[::1]:5555"),
        ("tcp://sender:5555/", "tcp://sender:5555"),
        ("mqtt://broker/a/b", "mqtt://broker:1883/a/b"),
        ("mqtts://me@broker/a?format=json", "mqtts://broker:8883/a"),
        ("mqtt://:1884/room%201", "mqtt://127.0.0.1:1884/room 1"),
        ("mqtt://broker:1884/me@home", "mqtt://broker:1884/me@home"),
    ],
)
def test_usual_spellings_mean_what_they_seem_to(text, meaning):
    assert str(parse_address(text)) == meaning


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("", "tcp://HOST:PORT"),
        ("sender", "needs a host and a port"),
        ("sctp://host:1", "unknown scheme"),
        ("tcp://host:port", "cannot be read"),
        ("tcp://host:70000", "between 1 and 65535"),
        ("tcp://300.1.1.1:1", "no valid IP address"),
        ("tcp://a..b:1", "cannot be read"),
        ("tcp://_a:1", "cannot be read"),  # ZeroMQ refuses it
        ("tcp://a;b:1", "cannot be read"),
        ("mqtt://broker", "needs a topic"),
        ("mqtt://broker/a/#", "without wildcards"),
        ("mqtt://broker/a?fromat=json", "did you mean format"),
        ("mqtt://broker/a?qos=3", "choose from 0, 1, 2"),
        ("a" * 999 + "!", "cannot be read"),
    ],
)
def test_a_bad_address_gets_its_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        parse_address(text)


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://me:hunter2@broker/t",
        "mqtts://me:hunter2/@:x@broker:8883/t",
        "mqtt://me@example.org:hunter2@broker/t",
        "me:hunter2@broker:1",
        "mqtt://broker/t?password=hunter2",
    ],
)
def test_a_password_in_an_address_is_refused_without_repeating_it(text):
    with pytest.raises(InputError, match="REPEATER_PASSWORD") as error:
        parse_address(text)
    assert "hunter2" not in str(error.value)


@pytest.mark.slow
@given(st.lists(st.sampled_from(["tcp://", "mqtt://", *"a1.:/@[]*?=%\n²"]) | st.text(max_size=2)))
def test_any_text_is_an_address_or_gets_one_line(pieces):
    try:
        shown = str(parse_address("".join(pieces)))
    except InputError as error:
        shown = str(error)
    assert shown.isprintable()
