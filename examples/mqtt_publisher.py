"""Publish a Rössler signal from a program of one's own. Any kind of address will do.

python examples/mqtt_publisher.py mqtt://127.0.0.1:1883/chaos
repeater receive --from mqtt://127.0.0.1:1883/chaos
"""

import asyncio
import sys
import time

from scipy.integrate import solve_ivp

from repeater import publish

DT, FRAME = 0.01, 10


def rossler(t, state):
    x, y, z = state
    return [-y - z, x + 0.2 * y, 0.2 + (x - 10) * z]


async def main(address="mqtt://127.0.0.1:1883/chaos", samples_a_second=1000):
    state, times = [1.0, 1.0, 0.0], [k * DT for k in range(FRAME + 1)]
    async with publish(address, dt=DT) as out:
        start = time.monotonic()
        while True:
            path = solve_ivp(
                rossler, (0, times[-1]), state, "DOP853", times, rtol=1e-10, atol=1e-12
            )
            state = path.y[:, -1]
            await asyncio.sleep(start + out.seq / float(samples_a_second) - time.monotonic())
            await out.send(path.y[0, :-1])


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # which Windows must be told
    runner.run(main(*sys.argv[1:]))
