-- Derived from the samples, a day at a time.

-- `revision` rises whenever a day's derived rows are written, so later steps can tell what changed.
CREATE TABLE internal.days (day INTEGER NOT NULL, revision BIGINT NOT NULL, is_stale BOOLEAN NOT NULL);

-- The readings. Channels share an interval's row, which makes them quicker to write. Each channel adds two columns,
-- v and f with its id: the value, and the flags, which are NULL where it has no reading.
CREATE TABLE internal.intervals (
    start TIMESTAMPTZ NOT NULL USING COMPRESSION bitpacking, seconds INTEGER NOT NULL USING COMPRESSION rle
);

-- A row for each reading. store/readings.py defines it anew for each new channel.
-- `flags` is a bit mask; `flag_sets` spells out each mask that has occurred.
CREATE VIEW internal.readings AS
SELECT start, seconds, 0::SMALLINT AS channel, NULL::DOUBLE AS value, 0 AS flags FROM internal.intervals WHERE false;

CREATE TABLE internal.flag_sets (flags INTEGER NOT NULL, quality VARCHAR NOT NULL, names VARCHAR NOT NULL);

CREATE TABLE internal.conflicts (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    kept_value DOUBLE NOT NULL, kept_source INTEGER NOT NULL, kept_line BIGINT NOT NULL,
    other_value DOUBLE NOT NULL, other_source INTEGER NOT NULL, other_line BIGINT NOT NULL
);

-- Each hour's readings, grouped by their flags. The means are over bad readings too, and null for fill values.
CREATE TABLE internal.hour_parts (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    flags INTEGER NOT NULL, is_daylight BOOLEAN NOT NULL, readings INTEGER NOT NULL, seconds INTEGER NOT NULL,
    mean DOUBLE,      -- of the values as they count in sums
    raw_mean DOUBLE,  -- of the values as `readings` has them: also below 0, and at night
    middle_s DOUBLE   -- the readings' mean middle, in seconds after start_s
);

-- Every hour and day of the record, for each radiation channel. `extra_wh_m2` is extraterrestrial horizontal.
CREATE TABLE internal.hourly (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    wh_m2 DOUBLE, coverage DOUBLE NOT NULL, extra_wh_m2 DOUBLE NOT NULL, has_readings BOOLEAN NOT NULL
);

CREATE TABLE internal.daily (
    day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    wh_m2 DOUBLE, coverage DOUBLE NOT NULL, extra_wh_m2 DOUBLE NOT NULL, has_readings BOOLEAN NOT NULL
);

-- The columns are those of SKY_HOURS in schemas/readings.py.
CREATE TABLE internal.sky_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, duration_h DOUBLE, extra_wh_m2 DOUBLE,
    ghi DOUBLE, dni DOUBLE, dhi DOUBLE, split_share DOUBLE, temp_air DOUBLE, albedo DOUBLE,
    sun_east DOUBLE, sun_north DOUBLE, sun_up DOUBLE, extraterrestrial_w_m2 DOUBLE
);

CREATE VIEW readings AS
SELECT start, seconds / 60 AS minutes, name AS channel, value, quality, nullif(names, '') AS flags
FROM internal.readings JOIN internal.channels ON channel = id JOIN internal.flag_sets USING (flags);

CREATE VIEW conflicts AS
SELECT
    to_timestamp(start_s) AS start, channel,
    kept_value, kept.file AS kept_file, kept_line, other_value, other.file AS other_file, other_line
FROM internal.conflicts
JOIN internal.sources kept ON kept_source = kept.id
JOIN internal.sources other ON other_source = other.id
UNION ALL
SELECT
    to_timestamp(start_s), channel,
    kept_value, file, kept_line, other_value, file || ' (earlier version)', other_line
FROM internal.replaced_values;

-- A channel's hours and days run from its first reading to its last.
CREATE VIEW hourly AS
SELECT to_timestamp(start_s) AS start, channel, wh_m2, coverage
FROM internal.hourly JOIN (
    SELECT channel, min(start_s) AS first_s, max(start_s) AS last_s FROM internal.hourly WHERE has_readings GROUP BY ALL
) USING (channel)
WHERE start_s BETWEEN first_s AND last_s;

CREATE VIEW daily AS
SELECT DATE '1970-01-01' + day AS date, channel, wh_m2, round(wh_m2 * 0.0036, 6) AS mj_m2, coverage
FROM internal.daily JOIN (
    SELECT channel, min(day) AS first_day, max(day) AS last_day FROM internal.daily WHERE has_readings GROUP BY ALL
) USING (channel)
WHERE day BETWEEN first_day AND last_day;
