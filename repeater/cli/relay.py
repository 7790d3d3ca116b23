from chaoslink.stream.runtime.node import Node, NodeSettings
from chaoslink.stream.transports.interface import TransportSettings
from receiver.settings import ReceiverSettings
from repeater.cli.options import From, Json, To, refuse_two_outputs
from repeater.cli.output import print_json
from repeater.relay.node import repeat
from repeater.relay.settings import RelaySettings


def relay(
    source: From,
    to: To,
    as_json: Json = False,
    *,
    settings: ReceiverSettings,
    relay_settings: RelaySettings,
    node_settings: NodeSettings,
    transport: TransportSettings,
) -> None:
    """Lock onto a stream, and publish it with the gaps filled.

    With equations it publishes its estimate, at full amplitude and only with lock. When input
    stops, it goes on from its model alone for up to --holdover. With --mode fill, the default for
    a learned model, every sample goes out as measured and only gaps are predicted. Each frame
    says how it came about, and how far off it may be.
    """
    refuse_two_outputs(to, as_json)
    node = Node("relay", node_settings, transport)
    status = node.run(lambda node: repeat(node, source, to, settings, relay_settings))
    if as_json:
        print_json(status)
    else:
        counts = (status.get(key, 0) for key in ("published", "predicted", "withheld"))
        node.note("published %s samples, %s of them predicted; withheld %s", *counts)
