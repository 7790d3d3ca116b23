"""Write log.csv: a week of made-up readings from a greenhouse, with the gaps that a radio leaves.

Whole rows are lost in bursts, and the humidity sensor also fails on its own for a few hours.
"""

import sys
from pathlib import Path

import numpy as np

ROWS, ROWS_A_DAY = 336, 48


def main(path):
    random = np.random.default_rng(1)
    times = np.datetime64("2026-05-04T00:00:00") + np.arange(ROWS) * np.timedelta64(30, "m")
    weather = 0.15 * random.standard_normal(ROWS).cumsum()
    temperature = 19 - 5 * np.cos(2 * np.pi * (np.arange(ROWS) - 6) / ROWS_A_DAY) + weather
    humidity = 70 - 2.5 * (temperature - 19) + 0.4 * random.standard_normal(ROWS)
    starts = random.choice(np.arange(10, ROWS - 20), 10, replace=False)
    lost = {start + i for start in starts for i in range(random.integers(1, 10))}
    lines = ["time,temperature,humidity"]
    for row in sorted(set(range(ROWS)) - lost):
        cell = "" if 205 <= row < 219 else f"{humidity[row]:.1f}"
        lines.append(f"{times[row]},{temperature[row]:.2f},{cell}")
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("log.csv"))
