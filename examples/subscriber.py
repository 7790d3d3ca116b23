"""Print a stream as CSV until it ends: python examples/subscriber.py tcp://127.0.0.1:5555"""

import argparse
import asyncio

from repeater import subscribe


async def main(address):
    async with subscribe(address) as frames:
        print("seq,t,value", flush=True)
        async for frame in frames:
            for k, sample in enumerate(frame.samples.tolist()):
                print(f"{frame.seq + k},{frame.t + k * frame.dt:.12g},{sample}", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("address", nargs="?", default="tcp://127.0.0.1:5555")
with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # which Windows must be told
    runner.run(main(parser.parse_args().address))
