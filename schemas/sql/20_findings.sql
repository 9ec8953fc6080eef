-- `key` stays the same while a fault goes on and grows. `evidence` is JSON for one chart.
-- `channel` is the channel to look at first, and `channels` all that the fault touches.
CREATE TABLE internal.findings (
    key VARCHAR NOT NULL, kind VARCHAR NOT NULL, channel VARCHAR NOT NULL, channels VARCHAR[] NOT NULL,
    "first" TIMESTAMPTZ NOT NULL, "last" TIMESTAMPTZ NOT NULL, size DOUBLE,
    message VARCHAR NOT NULL, is_open BOOLEAN NOT NULL, evidence VARCHAR NOT NULL,
    remedy VARCHAR, candidates VARCHAR
);

CREATE TABLE internal.undecided (kind VARCHAR NOT NULL, channel VARCHAR NOT NULL, reason VARCHAR NOT NULL);

CREATE VIEW findings AS
SELECT
    kind, channel, "first", "last", size, message, is_open, array_to_string(channels, ', ') AS channels,
    remedy, candidates
FROM internal.findings;

CREATE VIEW undecided AS SELECT kind, channel, reason FROM internal.undecided;

-- The centre of each cell of the sky in which a sensor was seen in sunshine, and the share of the beam that it got.
CREATE TABLE internal.shade (
    channel VARCHAR NOT NULL, azimuth DOUBLE NOT NULL, elevation DOUBLE NOT NULL,
    beam_share DOUBLE NOT NULL, hours DOUBLE NOT NULL
);

CREATE VIEW shade AS SELECT channel, azimuth, elevation, beam_share, hours FROM internal.shade;

-- The hours in which a finding spoils the plane's readings, or the horizontal ones that it is modelled from.
CREATE TABLE internal.spoiled_hours (plane VARCHAR NOT NULL, start_s BIGINT NOT NULL);

CREATE VIEW errors_without_faults AS
WITH days AS (
    SELECT
        day, date_trunc('month', DATE '1970-01-01' + day) AS month, plane, model,
        CASE WHEN grouping(sky) = 1 THEN 'all' ELSE sky END AS sky, count(*) AS hours,
        sum(measured_mw) AS measured_mw, sum(error_mw) AS error_mw, sum(error_mw * error_mw) AS squared_error
    FROM internal.hour_errors ANTI JOIN internal.spoiled_hours USING (plane, start_s)
    GROUP BY GROUPING SETS ((day, plane, model, sky), (day, plane, model))
)
SELECT
    coalesce((DATE '1970-01-01' + day)::VARCHAR, strftime(month, '%Y-%m'), 'all') AS period, plane, model, sky,
    sum(hours)::BIGINT AS hours,
    round(100 * sum(error_mw) / sum(measured_mw), 3) AS nmbe_pct,
    round(100 * sqrt(sum(squared_error) * sum(hours)) / sum(measured_mw), 3) AS nrmse_pct,
    round(100 * sum(abs(error_mw)) / sum(measured_mw), 3) AS daily_error_pct
FROM days GROUP BY plane, model, sky, GROUPING SETS ((day), (month), ());
