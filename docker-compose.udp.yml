# Runs the chain's hops on UDP. Telemetry and control stay on ZeroMQ.
#
#   docker compose -f docker-compose.yml -f docker-compose.udp.yml up
#
# Set REPEATER_UDP_SECRET to have every datagram signed.

services:
  sender:
    command: send --to udp://link-1:5555 --telemetry tcp://*:5556

  link-1:
    command: >-
      link --name link-1 --from udp://*:5555 --to udp://relay:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560

  relay:
    command: >-
      relay --from udp://*:5555 --to udp://link-2:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560

  link-2:
    command: >-
      link --name link-2 --from udp://*:5555 --to udp://receiver:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560

  receiver:
    command: >-
      receive --from udp://*:5555
      --telemetry tcp://*:5556 --control tcp://monitor:5560
