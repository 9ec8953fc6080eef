-- Best tilts, schedules and advice. Energy is irradiation for a thermal collector, and electricity for PV.
-- All but `advice` is derived. `advice` is a record of what was said, and is never rewritten.

CREATE TABLE internal.tilts (
    collector VARCHAR NOT NULL, period VARCHAR NOT NULL,
    tilt DOUBLE, low DOUBLE, high DOUBLE,   -- null for a period without sun
    kwh_m2 DOUBLE NOT NULL, basis VARCHAR NOT NULL,
    coverage DOUBLE,                        -- the measured share of the period's sun
    weighted_tilt DOUBLE,                   -- Wang's eq. 12
    flat_kwh_m2 DOUBLE NOT NULL,
    fixed_kwh_m2 DOUBLE NOT NULL,           -- at the year's best tilt
    monthly_kwh_m2 DOUBLE NOT NULL,         -- with each month at its own best tilt
    model VARCHAR NOT NULL
);

-- A month's energy at 0°, 0.1°, ... 90°.
CREATE TABLE internal.month_curves (collector VARCHAR NOT NULL, month INTEGER NOT NULL, kwh_m2 DOUBLE[] NOT NULL);

-- What was made up or assumed on the way to the tilts.
CREATE TABLE internal.tilt_notes (note VARCHAR NOT NULL);

CREATE TABLE internal.schedules (
    collector VARCHAR NOT NULL, moves INTEGER NOT NULL, from_month INTEGER NOT NULL, tilt DOUBLE NOT NULL,
    year_kwh_m2 DOUBLE NOT NULL,
    gain_pct DOUBLE                         -- over the best fixed tilt
);

-- On the measured hours since the first recorded move, against staying at `fixed_tilt`.
CREATE TABLE internal.earnings (
    collector VARCHAR NOT NULL, month VARCHAR NOT NULL, fixed_tilt DOUBLE NOT NULL,
    kwh_m2 DOUBLE NOT NULL, fixed_kwh_m2 DOUBLE NOT NULL, gain_pct DOUBLE, gain_kwh DOUBLE NOT NULL
);

-- Gains and ranges are for the months from `month` to `last_month`, for which the tilt is meant to stay.
CREATE TABLE internal.advice (
    issued DATE NOT NULL, collector VARCHAR NOT NULL, month VARCHAR NOT NULL, action VARCHAR NOT NULL,
    from_tilt DOUBLE, to_tilt DOUBLE, gain_pct DOUBLE, gain_kwh DOUBLE,     -- null if the position is unknown
    last_month VARCHAR NOT NULL, reason VARCHAR NOT NULL,
    best_tilt DOUBLE NOT NULL, low DOUBLE NOT NULL, high DOUBLE NOT NULL,
    basis VARCHAR NOT NULL, model VARCHAR NOT NULL,
    -- The best tilt under each sky model, and in each measured year, and the most that `best_tilt` then loses.
    model_low DOUBLE, model_high DOUBLE, model_loss_pct DOUBLE,
    years INTEGER NOT NULL, year_low DOUBLE, year_high DOUBLE, year_loss_pct DOUBLE,
    message VARCHAR NOT NULL
);

-- The moves of the coming twelve months that are not made yet, if the advice is followed.
CREATE TABLE internal.planned_moves (
    collector VARCHAR NOT NULL, month VARCHAR NOT NULL, from_tilt DOUBLE, to_tilt DOUBLE NOT NULL,
    gain_pct DOUBLE, gain_kwh DOUBLE
);

-- Each collector as of the last run. `month` is the one advised on; `note` says why it has no advice.
CREATE TABLE internal.collectors (
    collector VARCHAR NOT NULL, month VARCHAR NOT NULL, tilt DOUBLE, moves_left INTEGER NOT NULL, note VARCHAR
);

CREATE VIEW tilts AS SELECT * FROM internal.tilts;
CREATE VIEW tilt_notes AS SELECT * FROM internal.tilt_notes;
CREATE VIEW schedules AS SELECT * FROM internal.schedules;
CREATE VIEW earnings AS SELECT * FROM internal.earnings;
CREATE VIEW advice AS SELECT * FROM internal.advice;
CREATE VIEW planned_moves AS SELECT * FROM internal.planned_moves;

CREATE VIEW collectors AS
SELECT collector, month, tilt, moves_left, next_move, next_tilt, note
FROM internal.collectors LEFT JOIN (
    SELECT collector, min(month) AS next_move, arg_min(to_tilt, month) AS next_tilt
    FROM internal.planned_moves GROUP BY collector
) USING (collector);

-- Energy against tilt, in whole degrees, for each month and for the year.
CREATE VIEW tilt_curves AS
SELECT collector, coalesce(month::VARCHAR, 'year') AS period, tilt, round(sum(kwh_m2[10 * tilt + 1]), 3) AS kwh_m2
FROM internal.month_curves, range(91) AS degrees (tilt)
GROUP BY collector, tilt, GROUPING SETS ((month), ());
