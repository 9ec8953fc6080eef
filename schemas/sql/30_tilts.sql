-- Best tilts, schedules and advice. `energy` says what the kWh are: irradiation, heat or electricity.
-- All but `advice` is derived. `advice` is a record of what was said: a row may be replaced, but is never lost.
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
    curves DOUBLE[] NOT NULL,                   -- kWh/m² by 0.1° from 0° or -90° to 90°: January's, February's, ...
    notes VARCHAR[] NOT NULL,                   -- what was estimated or assumed
    energy VARCHAR,
    light_curves DOUBLE[]                       -- for heat: the irradiation, as `curves`
);

-- Sums over groups of hours, for heat and shade, so that new readings do not sweep the whole record again.
CREATE TABLE internal.sweep_sums (digest VARCHAR NOT NULL, kwh_m2 DOUBLE[] NOT NULL);

-- The weather when advice was last issued or checked. It tells a corrected record from one that only grew.
CREATE TABLE internal.advised_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, duration_h DOUBLE, ghi DOUBLE, dni DOUBLE, temp_air DOUBLE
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
    message VARCHAR NOT NULL,
    energy VARCHAR,
    -- Where the rack's limits cost more than `min_gain_pct`: the best tilt beyond them, and what it would gain.
    unlimited_tilt DOUBLE, unlimited_gain_pct DOUBLE,
    revision INTEGER DEFAULT 1,
    replaced DATE                               -- when the next revision was issued
);

-- Each collector as of the last run. `month` is the one advised on; `note` says why it has no advice.
CREATE TABLE internal.collectors (
    collector VARCHAR NOT NULL, month VARCHAR NOT NULL, tilt DOUBLE, moves_left INTEGER NOT NULL, note VARCHAR,
    -- The moves of the coming twelve months that are not made yet, in order, if the advice is followed.
    planned STRUCT(month VARCHAR, from_tilt DOUBLE, to_tilt DOUBLE, gain_pct DOUBLE, gain_kwh DOUBLE)[] NOT NULL,
    energy VARCHAR
);

CREATE VIEW tilts AS SELECT collector, unnest(tilts, recursive := true), energy FROM internal.collector_years;
CREATE VIEW schedules AS SELECT collector, unnest(schedules, recursive := true), energy FROM internal.collector_years;
CREATE VIEW earnings AS SELECT collector, unnest(earnings, recursive := true), energy FROM internal.collector_years;
CREATE VIEW tilt_notes AS SELECT DISTINCT unnest(notes) AS note FROM internal.collector_years;
CREATE VIEW advice AS SELECT * EXCLUDE (replaced) FROM internal.advice WHERE replaced IS NULL;
CREATE VIEW advice_history AS SELECT * FROM internal.advice;
CREATE VIEW planned_moves AS SELECT collector, unnest(planned, recursive := true), energy FROM internal.collectors;

CREATE VIEW collectors AS
SELECT collector, month, tilt, moves_left, planned[1].month AS next_move, planned[1].to_tilt AS next_tilt, note
FROM internal.collectors;

-- Energy against tilt, in whole degrees, for each month and for the year.
CREATE VIEW tilt_curves AS
SELECT collector, coalesce(month::VARCHAR, 'year') AS period, tilt, round(sum(kwh_m2), 3) AS kwh_m2, energy
FROM (
    SELECT collector, energy, place // width + 1 AS month, 90 - (width - 1 - place % width) // 10 AS tilt, kwh_m2
    FROM (
        SELECT collector, energy, len(curves) // 12 AS width, unnest(range(len(curves))) AS place, unnest(curves) AS kwh_m2
        FROM internal.collector_years
    )
    WHERE place % width % 10 = 0
)
GROUP BY collector, energy, tilt, GROUPING SETS ((month), ());
