"""Statistics over many runs: stability, sweeps and the paper's figures."""
