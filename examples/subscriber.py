"""Print a stream as CSV until it ends: python examples/subscriber.py tcp://127.0.0.1:5555"""

import argparse
import array

import msgpack
import zmq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("address", nargs="?", default="tcp://127.0.0.1:5555")
socket = zmq.Context().socket(zmq.SUB)
socket.connect(parser.parse_args().address)
socket.subscribe(b"signal")
print("seq,t,value")
frame = {}
while not frame.get("end"):
    frame = msgpack.unpackb(socket.recv_multipart()[1])
    y = frame["y"]  # little-endian float64 bytes, a list of numbers, or one number
    samples = array.array("d", y if isinstance(y, bytes | list) else [y])
    for k, sample in enumerate(samples):
        print(f"{frame['seq'] + k},{frame['t'] + k * frame['dt']:.12g},{sample}", flush=True)
