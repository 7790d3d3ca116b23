"""A live `fill` in this process, with no sockets and a clock that the test sets."""

import json

from chaoslink.readings.views.live.row_format import TableRequest
from chaoslink.stream.protocol.accounting import Cause
from repeater.live.fleet import Fleet, run_through
from repeater.live.member import FleetPlan
from repeater.live.row_texts import JsonRows
from repeater.live.series import FillRules
from repeater.tables.names import earlier_marks
from repeater.tables.settings import FillSettings

START = 1_767_225_600  # the Unix time of 2026-01-01


class ListOutput:
    """It takes rows as MQTT would. Unless it `confirms`, it is a broker that is away."""

    name, refused, is_full = "a list", 0, False

    def __init__(self, confirms=True):
        self.rows, self.posted, self.confirms, self._json = [], 0, confirms, JsonRows()

    @property
    def settled(self):
        return self.posted if self.confirms else 0

    def post(self, series, columns, row):
        self.rows.append((series, json.loads(self._json.text(columns, row))))
        self.posted += 1


class LiveFilling:
    def __init__(self, mqtt=True, lookahead=0, confirms=True, **flags):
        settings = FillSettings.parse(flags)
        request = TableRequest(settings, settings.dt, earlier_marks, may_lack_clock=mqtt)
        plan = FleetPlan(request, FillRules(lookahead, settings.max_gap), mqtt, mqtt, True)
        self.output = ListOutput(confirms)
        self.fleet = Fleet(plan, self.output)
        self.now = START + 1e6

    def send(self, *messages, topic="a", pause=0.01):
        """Each arrives on its own. Returns the rows that went out meanwhile."""
        count = self.output.posted
        for message in messages:
            self.now += pause
            self.take(topic, [message if isinstance(message, str) else json.dumps(message)])
        return [row for _, row in self.output.rows[count:]]

    def take(self, topic, lines):
        run_through(self.fleet.take(topic, lines, self.now))

    def wait(self, seconds):
        count = self.output.posted
        self.now += seconds
        self.fleet.check_time(self.now)
        return [row for _, row in self.output.rows[count:]]

    def rows(self, topic=None):
        return [row for name, row in self.output.rows if topic in (None, name)]

    def finish(self):
        self.fleet.finish()
        assert not self.fleet.account.dropped[Cause.MALFORMED], self.fleet.account.first_details
        return self.rows()
