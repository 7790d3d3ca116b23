from itertools import product

import pytest
from paho.mqtt.client import topic_matches_sub

from chaoslink.stream.transports.topic_filters import is_filter, matched, matches_output


def topics(*levels):
    return ["/".join(own) for count in (1, 2, 3) for own in product(levels, repeat=count)]


def test_a_filter_matches_the_topics_that_paho_says_it_does():
    for own, topic in product(filter(is_filter, topics("a", "b", "+", "#")), topics("a", "b", "")):
        assert (matched(own, topic) is not None) == topic_matches_sub(own, topic), (own, topic)


def test_what_the_wildcards_matched_is_a_topic():
    assert matched("sensors/+/state", "sensors/attic/state") == "attic"
    assert matched("+/x/#", "site/x/a/b") == "site/a/b"
    assert matched("a/b", "a/b") == ""


@pytest.mark.parametrize("text", ["", "a+", "a/#/b", "a/b#"])
def test_a_wildcard_is_a_whole_level(text):
    assert not is_filter(text)


@pytest.mark.parametrize(
    ("source", "output", "loops"),
    [
        ("#", "filled", True),
        ("a/#", "a/filled", True),
        ("a/+", "a", True),
        ("a/b", "a/b", True),
        ("+/+/#", "filled", True),
        ("a/+/state", "filled", False),
        ("a/+/state", "a", False),
        ("a/+", "a/filled", False),
        ("+/state", "filled", False),
    ],
)
def test_a_filter_that_would_match_its_own_output_is_known(source, output, loops):
    assert matches_output(source, output) == loops
