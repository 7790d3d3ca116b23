"""`repeater run` for real: the demo, locking over ten seeds, and agreement with simulate.

Name the parts to run, from demo, locking and agreement. All three take about six minutes.
"""

import json
import subprocess
import sys
import tempfile
import time

from repeater import simulate
from repeater.rig.scenario import shipped_names


def run(*arguments, **settings):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "repeater", "run", *arguments, *flags, "--json", "--quiet"]
        done = subprocess.run([*command, "--out", folder], stdout=subprocess.PIPE, check=False)
    return json.loads(done.stdout)["nodes"]


def demo():
    simulate()  # compiles, if this is the first run
    start = time.perf_counter()
    relay, _ = run("demo", dashboard="auto")
    print(
        f"demo: {time.perf_counter() - start:.0f} s; the relay has lock for "
        f"{relay['availability']:.1%}, with an error of {relay['mean_error']:.2g} where the wire "
        f"has {relay['wire_error_while_available']:.2g}"
    )


def locking():
    for case in ({"system": "rossler"}, {"system": "lorenz"}, {"system": "rossler", "loss": "30%"}):
        nodes, same = [], 0
        for seed in range(10):
            settings = case | {"rate": "max", "duration": 2000, "seed": seed}
            nodes += run(**settings)
            same += nodes[-1:] == simulate(**settings).nodes
        good = sum(node["locked"] and node["error"] < 1e-6 for node in nodes)
        worst = max(node["error"] for node in nodes)
        print(f"{case}: {good} of 10 locked under 1e-6, worst {worst:.1e}; {same} as simulated")


def agreement():
    for name in shipped_names():
        same = run(name, rate="max") == simulate(name, rate="max").nodes
        print(f"{name}: run and simulate {'agree in every digit' if same else 'DIFFER'}")


if __name__ == "__main__":
    for part in (demo, locking, agreement):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
