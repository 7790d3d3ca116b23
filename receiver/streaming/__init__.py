"""From frames to estimates: the receiver on a stream, its node, its log and its CSV file."""
