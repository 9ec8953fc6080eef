-- Best tilts, schedules and advice. Energy is irradiation for a thermal collector, and electricity for PV.
-- All but `advice` is derived. `advice` is a record of what was said, and is never rewritten.
-- Every table takes 256 kB of the file, so what is derived together is one row of lists, and views unfold it.

-- What the weather makes of each collector.
CREATE TABLE internal.collector_years (
    collector VARCHAR NOT NULL,
    tilts STRUCT(
        period VARCHAR,
        tilt DOUBLE, low DOUBLE, high DOUBLE,   -- null for a period without sun
        kwh_m2 DOUBLE, basis VARCHAR,
        coverage DOUBLE,                        -- the measured share of the period's sun
        weighted_tilt DOUBLE,                   -- Wang's eq. 12
        flat_kwh_m2 DOUBLE,
        fixed_kwh_m2 DOUBLE,                    -- at the year's best tilt
        monthly_kwh_m2 DOUBLE,                  -- with each month at its own best tilt
        model VARCHAR
    )[] NOT NULL,
    -- `gain_pct` is over the best fixed tilt.
    schedules STRUCT(moves INTEGER, from_month INTEGER, tilt DOUBLE, year_kwh_m2 DOUBLE, gain_pct DOUBLE)[] NOT NULL,
    -- On the measured hours since the first recorded move, against staying at `fixed_tilt`.
    earnings STRUCT(
        month VARCHAR, fixed_tilt DOUBLE, kwh_m2 DOUBLE, fixed_kwh_m2 DOUBLE, gain_pct DOUBLE, gain_kwh DOUBLE
    )[] NOT NULL,
    curves DOUBLE[] NOT NULL,                   -- kWh/m² at 0°, 0.1°, ... 90° in January, then in February, ...
    notes VARCHAR[] NOT NULL                    -- what was made up or assumed on the way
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

-- Each collector as of the last run. `month` is the one advised on; `note` says why it has no advice.
CREATE TABLE internal.collectors (
    collector VARCHAR NOT NULL, month VARCHAR NOT NULL, tilt DOUBLE, moves_left INTEGER NOT NULL, note VARCHAR,
    -- The moves of the coming twelve months that are not made yet, in order, if the advice is followed.
    planned STRUCT(month VARCHAR, from_tilt DOUBLE, to_tilt DOUBLE, gain_pct DOUBLE, gain_kwh DOUBLE)[] NOT NULL
);

CREATE VIEW tilts AS SELECT collector, unnest(tilts, recursive := true) FROM internal.collector_years;
CREATE VIEW schedules AS SELECT collector, unnest(schedules, recursive := true) FROM internal.collector_years;
CREATE VIEW earnings AS SELECT collector, unnest(earnings, recursive := true) FROM internal.collector_years;
CREATE VIEW tilt_notes AS SELECT DISTINCT unnest(notes) AS note FROM internal.collector_years;
CREATE VIEW advice AS SELECT * FROM internal.advice;
CREATE VIEW planned_moves AS SELECT collector, unnest(planned, recursive := true) FROM internal.collectors;

CREATE VIEW collectors AS
SELECT collector, month, tilt, moves_left, planned[1].month AS next_move, planned[1].to_tilt AS next_tilt, note
FROM internal.collectors;

-- Energy against tilt, in whole degrees, for each month and for the year.
CREATE VIEW tilt_curves AS
SELECT collector, coalesce(month::VARCHAR, 'year') AS period, tilt, round(sum(kwh_m2), 3) AS kwh_m2
FROM (
    SELECT collector, place // 901 + 1 AS month, place % 901 // 10 AS tilt, kwh_m2
    FROM (SELECT collector, unnest(range(len(curves))) AS place, unnest(curves) AS kwh_m2 FROM internal.collector_years)
    WHERE place % 901 % 10 = 0
)
GROUP BY collector, tilt, GROUPING SETS ((month), ());
