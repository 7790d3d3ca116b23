"""A three-hop chain at a high rate, with random link changes and nodes killed and restarted.

Half of the connections are UDP. The first relay has the equations, and the second learns.

It goes in rounds. The links are changed at random for a while and then cleared, the books are
checked, and one node is killed. Every sample that a relay or receiver missed in a round must be
one that its link lost on purpose, that came too late, or that the relay before it withheld.
Exits 1 if the books are off, or if memory, descriptors or lag grow.

A process's memory is the least that it has in three rounds, since a training borrows much, and one
may follow another for a whole round. Growth counts from its third minute, when its bounded buffers
are full. With --no-kills every process lives to the end, which shows a slow leak best.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from chaoslink.errors import InputError, RunError
from chaoslink.stream.transports.address import parse_address
from repeater.monitor.control.client import call
from tests.system.outside import Listener
from tests.system.processes import Processes, free_address, free_udp_address, wait_until

CHAIN = ("sender", "link-1", "relay-1", "link-2", "relay-2", "link-3", "receiver")
LINKS, FOLLOWERS = CHAIN[1::2], CHAIN[2::2]
COMMANDS = {"sender": "send", "link": "link", "relay": "relay", "receiver": "receive"}
OVER_UDP = ("link-1", "link-2", "relay-2")  # whose output is
LEARNER = "relay-2"
RATE, FRAME, CHANGES = 10_000, 50, 40  # a change takes a second
CLEAR = {
    "loss": "0%", "burst": "1", "snr": "40dB", "attenuation": "0dB", "duplicate": "0%",
    "spikes": "0%", "zeros": "0%", "invert": "off", "offset": "0", "clip": "off", "noise_time": "0",
}  # fmt: skip
CHOICES = {
    "loss": ("0%", "5%", "20%", "40%"),
    "burst": ("1", "2", "5"),
    "snr": ("20dB", "30dB", "50dB"),
    "attenuation": ("0dB", "3dB", "20dB"),
    "duplicate": ("0%", "5%"),
    "delay": ("0ms", "5ms", "20ms"),
    "outage": ("0:10", "0:100"),
    "spikes": ("0%", "0.1%", "1%"),
    "zeros": ("0%", "2%"),
    "invert": ("off", "on"),
    "offset": ("0", "3"),
    "clip": ("off", "8"),
    "noise_time": ("0", "0.5"),
}
WARM_UP = 150  # seconds; a monitor keeps the last million samples, which take 105 s to come
# Of growth in one process, and of lag in seconds.
LIMITS = {"MB": 15, "descriptors": 4, "lag": 0.25}


class Chain:
    def __init__(self, processes, stack):
        self._processes, self._page, self._listeners = processes, free_address(), {}
        control, outputs, watched, self._commands = free_address(), [], [], {}
        for name in CHAIN:
            words = [COMMANDS[name.partition("-")[0]], "--name", name]
            watched += ["--from", free_address()]
            words += ["--telemetry", watched[-1]]
            self._listeners[name] = stack.enter_context(Listener(watched[-1], "status"))
            if outputs:
                words += ["--from", outputs[-1], "--control", control]
            else:
                words += ["--rate", RATE, "--frame", FRAME]
            if name == LEARNER:
                words += ["--system", "learn"]
            if name != "receiver":
                outputs.append(free_udp_address() if name in OVER_UDP else free_address())
                words += ["--to", outputs[-1]]
            self._commands[name] = words
        port = parse_address(self._page).port
        self._commands["monitor"] = [
            "monitor", *watched, "--control", control, "--dashboard", port, "--out", "soak.db",
        ]  # fmt: skip
        self.running = {name: processes.repeater(*words) for name, words in self._commands.items()}

    def restart(self, name):
        self.running[name].kill()
        self.running[name] = self._processes.repeater(*self._commands[name])
        time.sleep(3)  # so that no status of the dead node is taken for the new one's

    def change(self, link, values):
        call(parse_address(self._page), None, link, values)

    def statuses(self):
        return {name: dict(listener.latest) for name, listener in self._listeners.items()}

    def _cleared(self):
        with suppress(RunError, InputError):  # a monitor that has just started knows no node
            for link in LINKS:
                self.change(link, CLEAR)
            return all(self.statuses().values())

    def settled(self):
        """The statuses, once all are locked over clear links and nothing is being lost."""
        wait_until(self._cleared, "every node")

        def still():
            before = self.statuses()
            time.sleep(1.5)
            after = self.statuses()
            locked = all(after[name]["state"] == "locked" for name in FOLLOWERS)
            moved = after["receiver"]["samples"] > before["receiver"]["samples"]
            return locked and moved and books(before) == books(after) and after

        return wait_until(still, "a settled chain")

    def usage(self):
        processes = {name: psutil.Process(node.pid) for name, node in self.running.items()}
        return {
            (name, process.pid): {
                "MB": process.memory_info().rss / 1e6,
                "descriptors": process.num_fds(),
                "age": time.time() - process.create_time(),
            }
            for name, process in processes.items()
        }


def books(nodes):
    def total(names, key):
        return sum(nodes[name].get(key, 0) for name in names)

    return Counter(
        {
            "missed": total(FOLLOWERS, "lost") + total(FOLLOWERS, "skipped"),
            "lost on purpose": total(LINKS, "lost"),
            "withheld": total(FOLLOWERS, "withheld"),
        }
    )


def soak(chain, minutes, seed, kills):
    dice, end = random.Random(seed), time.monotonic() + 60 * minutes
    totals, worst, floors, victims = Counter(), Counter(), {}, []
    while time.monotonic() < end:
        before, seen = chain.settled(), []
        for _ in range(CHANGES):
            name = dice.choice(list(CHOICES))
            chain.change(dice.choice(LINKS), {name: dice.choice(CHOICES[name])})
            time.sleep(1)
            seen.append(chain.usage())
        after = chain.settled()
        entry = books(after)
        entry.subtract(books(before))
        late = FRAME * sum(after[name]["late"] - before[name]["late"] for name in FOLLOWERS)
        surplus = entry["missed"] - entry["lost on purpose"] - entry["withheld"]
        entry["late"] = min(max(surplus, 0), late)  # a late copy of a frame is no loss
        entry["unaccounted"] = abs(surplus - entry["late"])
        entry["followed"] = sum(after[n]["samples"] - before[n]["samples"] for n in FOLLOWERS)
        totals.update(entry)
        worst["lag"] = max(worst["lag"], after["receiver"]["lag"])
        sizes = {}
        for process, usage in seen[0].items():
            least = {key: min(each[process][key] for each in seen) for key in ("MB", "descriptors")}
            sizes[process[0]] = f"{least['MB']:.0f}-{max(s[process]['MB'] for s in seen):.0f}"
            if usage["age"] > WARM_UP:
                floors.setdefault(process, []).append(least)
                for key in least:
                    series = [floor[key] for floor in floors[process]]
                    worst[key] = max(worst[key], min(series[-3:]) - min(series[:3]))
        print(dict(entry), dict(worst), "MB:", sizes, flush=True)
        if not kills:
            continue
        victims = victims or dice.sample(list(chain.running), len(chain.running))
        totals["restarts"] += 1
        print(f"killing {victims[-1]}", flush=True)
        if victims[-1] == "sender":  # a monitor keeps 8 MB of truth for each of its last four runs
            floors = {
                process: sizes for process, sizes in floors.items() if process[0] != "monitor"
            }
        chain.restart(victims.pop())
    chain.settled()
    print(f"in all: {dict(totals)}\nmost growth of one process, and most lag: {dict(worst)}")
    return not totals["unaccounted"] and all(worst[key] < LIMITS[key] for key in LIMITS)


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--minutes", type=float, default=10)
    flags.add_argument("--seed", type=int, default=0)
    flags.add_argument("--kills", action=argparse.BooleanOptionalAction, default=True)
    options = flags.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        processes = stack.enter_context(Processes(Path(folder)))
        clean = soak(Chain(processes, stack), options.minutes, options.seed, options.kills)
    sys.exit(not clean)
