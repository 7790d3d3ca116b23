"""`subscribe` in place of `repeater receive`: how long each frame takes to reach a program."""

import asyncio
import sys
import time

from benchmarks.bare import tell
from repeater import subscribe


async def main(address: str) -> None:
    async with subscribe(address) as frames:
        tell("ready")
        latencies = [time.time() - frame.sent async for frame in frames]
    tell("ended")
    tell("timed", latencies=latencies)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[sys.argv.index("--from") + 1]))
