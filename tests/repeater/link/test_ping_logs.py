"""One pattern of losses, as each system's ping prints it."""

import pytest

from repeater.link.losstrace import read_loss_trace

LINUX = "PING 192.0.2.7 (192.0.2.7) 56(84) bytes of data.\n"
BSD = "PING 192.0.2.7 (192.0.2.7): 56 data bytes\n"
REPLY = "64 bytes from 192.0.2.7: icmp_seq={n} ttl=60 time=11.5 ms\n"
SUMMARY = "\n--- 192.0.2.7 ping statistics ---\n10 packets transmitted, 5 received, 50% loss\n"
LOST = [1, 0, 1, 0, 0, 1, 0, 0, 1, 1]
FORMS = {
    "Linux": (LINUX, 1, REPLY, "", SUMMARY),
    "Linux with -D -O": (
        LINUX, 1, f"[1770000000.5] {REPLY}", "[1770000000.5] no answer yet for icmp_seq={n}\n", "",
    ),
    "unreachable": (LINUX, 1, REPLY, "From 192.0.2.1 icmp_seq={n} Host Unreachable\n", ""),
    "duplicates": (LINUX, 1, REPLY + REPLY.replace("ms", "ms (DUP!)"), "", SUMMARY),
    "IPv6": (
        "PING lab(2001:db8::7) 56 data bytes\n", 1,
        "64 bytes from lab (2001:db8::7): icmp_seq={n} ttl=60 time=1.5 ms\n", "", SUMMARY,
    ),
    "macOS": (BSD, 0, REPLY, "Request timeout for icmp_seq {n}\n", ""),
    "BusyBox": (BSD, 0, REPLY.replace("icmp_", ""), "", SUMMARY),
    "Windows": (
        "\nPinging 192.0.2.7 with 32 bytes of data:\n", 1,
        "Reply from 192.0.2.7: bytes=32 time<1ms TTL=60\n", "Request timed out.\n",
        "\nPing statistics for 192.0.2.7:\n    Packets: Sent = 10, Received = 5, Lost = 5 (50%),\n"
        "Approximate round trip times in milli-seconds:\n    Minimum = 0ms, Maximum = 1ms\n",
    ),
    "Windows in German": (
        "\nPing wird ausgeführt für 192.0.2.7 mit 32 Bytes Daten:\n", 1,
        "Antwort von 192.0.2.7: Bytes=32 Zeit=12ms TTL=60\n",
        "Antwort von 192.0.2.1: Zielhost nicht erreichbar.\n", "",
    ),
}  # fmt: skip


def lost(tmp_path, text, encoding="utf-8"):
    (tmp_path / "ping.txt").write_text(text, encoding)
    return list(read_loss_trace(tmp_path / "ping.txt").lost)


def replies(numbers):
    return "".join(REPLY.format(n=n) for n in numbers)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("runs", [1, 2])
def test_each_systems_log_gives_the_same_losses(tmp_path, form, runs):
    heading, first, reply, failure, summary = FORMS[form]
    lines = [(failure if gone else reply).format(n=n) for n, gone in enumerate(LOST, first)]
    assert lost(tmp_path, runs * "".join([heading, *lines, summary]), "utf-16") == runs * LOST


def test_a_log_with_no_summary_ends_at_its_last_reply(tmp_path):
    log = LINUX + replies([1, 2, 4, 5, 8, 9, 10])
    assert lost(tmp_path, log) == [0, 0, 1, 0, 0, 1, 1, 0, 0, 0]


def test_a_late_reply_counts_and_the_numbers_may_wrap(tmp_path):
    assert lost(tmp_path, replies([65533, 65535, 65534, 1, 2])) == [0, 0, 0, 1, 0, 0]


def test_a_log_with_no_reply_is_all_lost(tmp_path):
    assert lost(tmp_path, LINUX + SUMMARY) == [1] * 10


def test_an_absurd_count_is_refused(tmp_path):
    with pytest.raises(ValueError, match="over 16,000,000 packets"):
        lost(tmp_path, LINUX + "999999999 packets transmitted\n")


def test_a_reply_is_known_in_a_language_without_spaces(tmp_path):
    replies = [f"64 字节，来自 10.0.0.1: icmp_seq={n} ttl=64 时间=1 毫秒\n" for n in (1, 2, 4)]
    (path := tmp_path / "ping.txt").write_text("".join(replies), "utf-8")
    assert list(read_loss_trace(path).lost) == [0, 0, 1, 0]
