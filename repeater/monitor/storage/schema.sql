-- Format 1, to which each upgrade-N.sql adds. docs/records.md explains every column.

CREATE TABLE sessions (
    id INTEGER PRIMARY KEY,
    started REAL NOT NULL,
    updated REAL NOT NULL,
    version TEXT NOT NULL,
    title TEXT,
    seed TEXT,
    scenario TEXT
);

CREATE TABLE systems (name TEXT PRIMARY KEY, text TEXT NOT NULL);

CREATE TABLE nodes (
    name TEXT PRIMARY KEY,
    place INTEGER NOT NULL,
    kind TEXT NOT NULL,
    figures TEXT NOT NULL,
    status TEXT NOT NULL
);

CREATE TABLE streams (
    id INTEGER PRIMARY KEY,
    node TEXT NOT NULL,
    run TEXT NOT NULL,
    seq INTEGER NOT NULL,
    t REAL,
    dt REAL,
    true_std REAL,
    received_std REAL
);

CREATE TABLE bins (
    stream INTEGER NOT NULL REFERENCES streams,
    seq INTEGER NOT NULL,
    samples INTEGER NOT NULL,
    lost INTEGER NOT NULL,
    locked INTEGER NOT NULL,
    holdover INTEGER NOT NULL,
    compared INTEGER NOT NULL,
    error_sum REAL, error_max REAL, residual_sum REAL, residual_max REAL,
    true_min REAL, true_max REAL, received_min REAL, received_max REAL,
    estimate_min REAL, estimate_max REAL,
    gamma_sum REAL, gamma_min REAL, gamma_max REAL, gain_sum REAL,
    PRIMARY KEY (stream, seq)
) WITHOUT ROWID;

CREATE VIEW summary AS
SELECT node, run, bins.seq, t + (bins.seq - streams.seq) * dt AS t, samples, lost,
       error_sum / compared / true_std AS error,
       residual_sum / (samples - lost) / received_std AS residual,
       gamma_sum / samples AS gamma,
       gain_sum / samples AS gain,
       1.0 * locked / samples AS locked,
       1.0 * holdover / samples AS holdover
FROM bins JOIN streams ON streams.id = stream;

CREATE TABLE chunks (
    id INTEGER PRIMARY KEY,
    stream INTEGER NOT NULL REFERENCES streams,
    node TEXT NOT NULL,
    seq INTEGER NOT NULL,
    samples INTEGER NOT NULL,
    truth BLOB,
    received BLOB NOT NULL,
    estimate BLOB NOT NULL,
    gamma BLOB NOT NULL,
    gain BLOB NOT NULL,
    state BLOB NOT NULL
);
CREATE INDEX chunks_by_node ON chunks (node, id, samples);

CREATE TABLE statuses (
    id INTEGER PRIMARY KEY,
    node TEXT NOT NULL,
    run TEXT NOT NULL,
    t REAL,
    wall REAL NOT NULL,
    status TEXT NOT NULL
);
CREATE INDEX statuses_by_node ON statuses (node, id);

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    node TEXT NOT NULL,
    run TEXT NOT NULL,
    t REAL,
    wall REAL NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL
);

CREATE TABLE changes (
    id TEXT PRIMARY KEY,
    node TEXT NOT NULL,
    run TEXT NOT NULL,
    seq INTEGER NOT NULL,
    t REAL,
    wall REAL NOT NULL,
    settings TEXT NOT NULL
);
