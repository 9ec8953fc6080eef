-- `key` stays the same while a fault goes on and grows. `evidence` is JSON for one chart.
-- `channel` is the channel to look at first, and `channels` all that the fault touches.
CREATE TABLE internal.findings (
    key VARCHAR NOT NULL, kind VARCHAR NOT NULL, channel VARCHAR NOT NULL, channels VARCHAR[] NOT NULL,
    "first" TIMESTAMPTZ NOT NULL, "last" TIMESTAMPTZ NOT NULL, size DOUBLE,
    message VARCHAR NOT NULL, is_open BOOLEAN NOT NULL, evidence VARCHAR NOT NULL
);

CREATE TABLE internal.undecided (kind VARCHAR NOT NULL, channel VARCHAR NOT NULL, reason VARCHAR NOT NULL);

CREATE VIEW findings AS
SELECT kind, channel, "first", "last", size, message, is_open, array_to_string(channels, ', ') AS channels
FROM internal.findings;

CREATE VIEW undecided AS SELECT kind, channel, reason FROM internal.undecided;

-- What each day says about a channel's clock, level and facing, so that only changed days are fitted again.
-- The order of `measures` is that of the topic's class in tiltcore/validation.
CREATE TABLE internal.day_evidence (
    day INTEGER NOT NULL, channel VARCHAR NOT NULL, topic VARCHAR NOT NULL, measures DOUBLE[] NOT NULL
);
