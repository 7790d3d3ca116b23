"""Known tables of several channels and series, in a random form with random clock faults."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

CHANNELS = ("temp", "hum", "volt")
DEVICES = ("attic", "cellar", "shed")
FORMS = ("csv", "semicolons", "tabs", "spaces", "json", "nested", "labels", "long", "influx")
TIMES = ("iso", "zoned", "two columns", "six columns", "unix", "unix ms", "seconds", "micros")
FAULTS = ("loss", "outage", "copy", "swap", "backlog", "garbled", "restart", "message")
GARBLED = {"time": "1970-01-01T00:00:00", "date": "01.01.1970", "year": 1970}
START = datetime(2025, 10, 26, 1, 20)  # summer time ends in Europe that night


@dataclass
class Log:
    lines: list[str]
    flags: dict
    dt: float | None
    samples: dict  # by device and channel, with NaN where lost
    made_of: list = field(default_factory=list)


def _time_cells(kind, seconds, summer):
    moment = START + timedelta(seconds=seconds)
    if summer and moment >= START.replace(hour=3, minute=0):
        moment -= timedelta(hours=1)
    if kind == "iso":
        return {"time": f"{moment:%Y-%m-%dT%H:%M:%S}"}
    if kind == "zoned":
        return {"time": f"{moment:%Y-%m-%dT%H:%M:%S}+02:00"}
    if kind == "two columns":
        return {"date": f"{moment:%d.%m.%Y}", "time": f"{moment:%H:%M:%S}"}
    if kind == "six columns":
        names = ("year", "month", "day", "hour", "minute", "second")
        return dict(zip(names, moment.timetuple()[:6], strict=True))
    if kind == "micros":
        return {"micros": (2**32 - 30_000_000 + round(1e6 * seconds)) % 2**32}
    name, scale, origin = {
        "unix": ("ts", 1, 1_761_000_000), "unix ms": ("epoch_ms", 1000, 1_761_000_000),
        "seconds": ("elapsed_s", 1, 0), "unix ns": ("time", 10**9, 1_761_000_000),
    }[kind]  # fmt: skip
    return {name: scale * (origin + seconds)}


def _line(form, cells):
    if form == "json":
        return json.dumps(cells)
    if form == "nested":
        values = {name: cells.pop(name) for name in CHANNELS if name in cells}
        return json.dumps({**cells, "data": values})
    if form == "labels":
        return ", ".join(f"{name}={cell}" for name, cell in cells.items())
    if form == "influx":
        time, tag = cells.pop("time"), cells.pop("device", "x")
        return f"air,device={tag} {','.join(f'{k}={v}' for k, v in cells.items())} {time}"
    if form == "semicolons":
        return ";".join(
            str(c).replace(".", ",") if type(c) is float else str(c) for c in cells.values()
        )
    return {"tabs": "\t", "spaces": " "}.get(form, ",").join(map(str, cells.values()))


def _is_near_a_power(cells, step):
    number = cells.get("seq", cells.get("elapsed_s"))
    powers = [2**k for k in range(16)] + [10**k for k in range(6)]
    return number < 10 * step or any(0 < p - number <= 5 * step + p / 64 for p in powers)


def _arrivals(random, count, faults):
    """The numbers of one device's readings in the order in which they come, and where the garbled
    mark and the restart are. Faults keep apart, since two in one place can have two readings."""
    spots = iter(random.permutation(np.arange(30, count - 30, 16)).tolist())
    order, at = list(range(count)), {fault: next(spots) for fault in faults}
    for fault, k in at.items():
        i = order.index(k)
        if fault == "loss":
            del order[i : i + random.integers(1, 4)]
        elif fault == "copy":
            order.insert(i + random.integers(0, 3), k)
        elif fault == "swap":
            order[i : i + 2] = k + 1, k
        elif fault == "backlog":
            order[i : i + 6] = k + 5, *range(k, k + 5)
    return order, at


class _TwoFaultsInOnePlace(Exception):
    """Such as a restart just where the counter would wrap. That can be read in two ways."""


def write_log(seed):
    for attempt in range(100):
        with suppress(_TwoFaultsInOnePlace):
            return _write_log(np.random.default_rng([seed, attempt]))
    raise AssertionError(seed)


def _write_log(random):
    def one_of(choices):
        return choices[random.integers(len(choices))]

    form, count, dt = one_of(FORMS), int(random.integers(180, 300)), one_of((1, 5, 60))
    clock = "time" if form == "influx" else one_of(("time", "time", "counter", "both"))
    time = "unix ns" if form == "influx" else one_of(TIMES)
    devices, channels = DEVICES[: random.integers(1, 4)], CHANNELS[: random.integers(1, 4)]
    step, size, first = (
        one_of((1, 1, 2, 10)),
        one_of((None, 64, 256, 1000)),
        int(random.integers(200)),
    )
    modulus = size if size and size % step == 0 and size >= 50 * step else None
    faults = [fault for fault in FAULTS if random.random() < 0.35]
    if clock != "counter" and time != "seconds" and "restart" in faults:
        faults.remove("restart")
    newest_first = (
        not {"restart", "garbled"} & set(faults)
        and not modulus
        and time != "micros"
        and random.random() < 0.15
    )
    summer = time in ("iso", "two columns", "six columns") and random.random() < 0.5
    id_name = one_of(("device", "sensor_id", "room")) if form != "influx" else "device"
    events, samples = [], {}
    for d, device in enumerate(devices):
        order, at = _arrivals(random, count, faults)
        length = 45 if "outage" in at and not modulus else 0
        places = np.arange(count) + length * (np.arange(count) >= at.get("outage", 0))
        values = {
            channel: (10 * d + 30 * c + np.sin(0.11 * (c + 1) * places + d) + 0.001 * places).round(
                4
            )
            for c, channel in enumerate(channels)
        }
        for channel in channels:
            samples[device, channel] = np.full(places[-1] + 1, np.nan)
            samples[device, channel][places[order]] = values[channel][order]
        for position, k in enumerate(order):
            has_restarted = k >= at.get("restart", count)
            since = int(places[k] - (places[at["restart"]] if has_restarted else 0))
            cells = {}
            if clock != "counter":
                cells |= _time_cells(time, dt * since, summer)
            if clock != "time":
                number = step * (since + (0 if has_restarted else first))
                cells["seq"] = number % modulus if modulus else number
            if k + 1 == at.get("restart") and _is_near_a_power(cells, step):
                raise _TwoFaultsInOnePlace
            if any(
                0 <= k - at.get(fault, -9) + 1 <= 7
                for fault in ("garbled", "backlog", "restart", "outage")
            ):
                is_wrapping = clock != "time" and modulus and cells["seq"] < step and since
                end = {"micros": 30 + 2**32 / 1e6 * (dt * since > 2000)}.get(
                    time, 6000 if summer else -999
                )
                if is_wrapping or (
                    clock != "counter" and -dt < dt * since - end < dt * (2 + length)
                ):
                    raise _TwoFaultsInOnePlace
            if k == at.get("garbled"):
                name = next(iter(cells))
                cells[name] = 10**18 if form == "influx" else GARBLED.get(name, 987_654_321)
            if len(devices) > 1:
                cells[id_name] = device
            row = {channel: float(values[channel][k]) for channel in channels}
            events.append((position, d, cells, row, k == at.get("message")))
    in_blocks = random.random() < 0.25
    events.sort(key=lambda event: event[1::-1] if in_blocks else event[:2], reverse=newest_first)
    lines = []
    for _, _, cells, row, has_message in events:
        rows = [{"name": n, "value": y} for n, y in row.items()] if form == "long" else [row]
        lines += ["WiFi reconnected"] * has_message + [_line(form, cells | own) for own in rows]
    if form in ("csv", "semicolons", "tabs", "spaces", "long"):
        lines.insert(0, _line(form, {name: name for name in cells | rows[0]}))
    flags = (
        {"by": id_name + ",name" * (form == "long")}
        if len(devices) > 1 and (in_blocks or random.random() < 0.3)
        else {}
    )
    if clock != "time" and random.random() < 0.5:
        flags["counter"] = "seq"
    made_of = [form, clock, time, dt, step, modulus, faults, len(devices), id_name, flags]
    made_of += ["summer"] * summer + ["newest first"] * newest_first + ["blocks"] * in_blocks
    return Log(lines, flags, None if clock == "counter" else dt, samples, made_of)
