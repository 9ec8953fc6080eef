-- Every file here runs, in name order, when a store is made. A change to one needs a migration.
-- The schema `internal` is private; the views are the public tables.
-- `start_s` is Unix seconds. `day` is the station's date as days since 1970.
CREATE SCHEMA internal;

CREATE TABLE internal.meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL);

-- What the logs and the operator said. None of this can be worked out again.

CREATE TABLE internal.channels (id SMALLINT NOT NULL, name VARCHAR NOT NULL);

-- One row for each content that a file has had. A file that only grows stays one source.
CREATE TABLE internal.sources (
    id INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    log_rank INTEGER NOT NULL,      -- which of the [[logs]] that match this file read it
    is_latest BOOLEAN NOT NULL,     -- false once the file was rewritten
    signature VARCHAR NOT NULL,     -- size and times, to pass over the file unread
    size_bytes BIGINT NOT NULL,
    digest VARCHAR NOT NULL,        -- of those bytes, to know the file when it has grown or moved
    recipe VARCHAR NOT NULL,        -- the log's settings, as JSON
    units VARCHAR NOT NULL,         -- JSON: the channels read, and the unit of each
    default_stamp VARCHAR NOT NULL,
    date_order VARCHAR,
    cursor VARCHAR,                 -- JSON: where reading goes on
    row_count BIGINT NOT NULL,
    is_outdated BOOLEAN NOT NULL    -- the settings changed, and the file is gone
);

-- Rows as read. Each channel adds a DOUBLE column, named v and its id.
-- Naming a column's compression, here and in `readings`, saves DuckDB from trying every kind.
CREATE TABLE internal.samples (
    source INTEGER NOT NULL USING COMPRESSION rle,
    line BIGINT NOT NULL USING COMPRESSION bitpacking,
    stamp_ms BIGINT NOT NULL USING COMPRESSION bitpacking
);

CREATE TABLE internal.rejections (source INTEGER NOT NULL, line BIGINT NOT NULL, reason VARCHAR NOT NULL);

CREATE TABLE internal.held (
    file VARCHAR NOT NULL, log_rank INTEGER NOT NULL, attempt VARCHAR NOT NULL, reason VARCHAR NOT NULL
);

CREATE TABLE internal.moves (collector VARCHAR NOT NULL, date DATE NOT NULL, tilt DOUBLE NOT NULL);

-- Derived from the above, a day at a time.

-- `revision` rises whenever a day's derived rows are written, so later steps can tell what changed.
CREATE TABLE internal.days (day INTEGER NOT NULL, revision BIGINT NOT NULL, is_stale BOOLEAN NOT NULL);

-- `flags` is a bit mask; `flag_sets` spells out each mask that has occurred.
CREATE TABLE internal.readings (
    start TIMESTAMPTZ NOT NULL USING COMPRESSION bitpacking,
    seconds INTEGER NOT NULL USING COMPRESSION rle,
    channel SMALLINT NOT NULL USING COMPRESSION rle,
    value DOUBLE,
    flags INTEGER NOT NULL USING COMPRESSION rle
);

CREATE TABLE internal.flag_sets (flags INTEGER NOT NULL, quality VARCHAR NOT NULL, names VARCHAR NOT NULL);

CREATE TABLE internal.conflicts (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    kept_value DOUBLE NOT NULL, kept_source INTEGER NOT NULL, kept_line BIGINT NOT NULL,
    other_value DOUBLE NOT NULL, other_source INTEGER NOT NULL, other_line BIGINT NOT NULL
);

-- Each hour's readings, grouped by their flags. `mean` is over bad readings too, and null for fill values.
CREATE TABLE internal.hour_parts (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    flags INTEGER NOT NULL, is_daylight BOOLEAN NOT NULL, readings INTEGER NOT NULL, seconds INTEGER NOT NULL,
    mean DOUBLE
);

-- Every hour and day of the record, for each radiation channel. `top_wh_m2` is extraterrestrial horizontal.
CREATE TABLE internal.hourly (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    wh_m2 DOUBLE, coverage DOUBLE NOT NULL, top_wh_m2 DOUBLE NOT NULL, has_readings BOOLEAN NOT NULL
);

CREATE TABLE internal.daily (
    day INTEGER NOT NULL, channel VARCHAR NOT NULL,
    wh_m2 DOUBLE, coverage DOUBLE NOT NULL, top_wh_m2 DOUBLE NOT NULL, has_readings BOOLEAN NOT NULL
);

-- The columns of these two are those of SkyHours and PlaneHours in schemas/_frames.py.
CREATE TABLE internal.sky_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, duration_h DOUBLE, top_wh_m2 DOUBLE,
    ghi DOUBLE, dni DOUBLE, dhi DOUBLE, split_share DOUBLE, temp_air DOUBLE, albedo DOUBLE,
    sun_east DOUBLE, sun_north DOUBLE, sun_up DOUBLE, extraterrestrial_w_m2 DOUBLE
);

CREATE TABLE internal.plane_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, plane VARCHAR NOT NULL, sky VARCHAR NOT NULL,
    duration_h DOUBLE, measured DOUBLE, tilt_deg DOUBLE, azimuth_deg DOUBLE, albedo DOUBLE,
    ghi DOUBLE, dni DOUBLE, dhi DOUBLE, split_share DOUBLE,
    beam DOUBLE, grazing_beam DOUBLE, ground DOUBLE, perez DOUBLE,
    sun_east DOUBLE, sun_north DOUBLE, sun_up DOUBLE, extraterrestrial_w_m2 DOUBLE
);

CREATE TABLE internal.model_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, plane VARCHAR NOT NULL, model VARCHAR NOT NULL,
    sky VARCHAR NOT NULL, duration_h DOUBLE NOT NULL, measured DOUBLE NOT NULL, modelled DOUBLE NOT NULL
);

CREATE VIEW files AS
WITH loaded AS (
    SELECT file, sum(row_count) AS row_count, sum(rejected) AS rejected, bool_or(is_outdated) AS is_outdated
    FROM internal.sources
    LEFT JOIN (SELECT source AS id, count(*) AS rejected FROM internal.rejections GROUP BY ALL) USING (id)
    GROUP BY file
), held AS (SELECT file, min(reason) AS reason FROM internal.held GROUP BY file)
SELECT
    file,
    CASE WHEN reason IS NULL THEN 'loaded' ELSE 'held' END AS state,
    coalesce(row_count, 0)::BIGINT AS "rows",
    coalesce(rejected, 0)::BIGINT AS rejected_rows,
    coalesce(reason, CASE WHEN is_outdated THEN 'Read under earlier settings; the log is gone.' END) AS reason
FROM loaded FULL JOIN held USING (file);

CREATE VIEW rejected AS
SELECT file, line, reason FROM internal.rejections JOIN internal.sources ON source = id;

CREATE VIEW moves AS SELECT collector, date, tilt FROM internal.moves;

CREATE VIEW readings AS
SELECT start, seconds / 60 AS minutes, name AS channel, value, quality, nullif(names, '') AS flags
FROM internal.readings JOIN internal.channels ON channel = id JOIN internal.flag_sets USING (flags);

CREATE VIEW conflicts AS
SELECT
    to_timestamp(start_s) AS start, channel,
    kept_value, kept.file AS kept_file, kept_line, other_value, other.file AS other_file, other_line
FROM internal.conflicts
JOIN internal.sources kept ON kept_source = kept.id
JOIN internal.sources other ON other_source = other.id;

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

CREATE VIEW modelled AS
SELECT
    to_timestamp(start_s) AS start, plane, model, measured AS measured_w_m2, modelled AS modelled_w_m2, sky,
    CASE WHEN split_share > 0.5 THEN 'split from global' ELSE 'measured' END AS components
FROM internal.model_hours JOIN (SELECT start_s, plane, split_share FROM internal.plane_hours) USING (start_s, plane);

-- Sums are of whole mW/m², so they do not depend on the order of the rows.
CREATE VIEW internal.day_errors AS
SELECT
    day, plane, model, CASE WHEN grouping(sky) = 1 THEN 'all' ELSE sky END AS sky, count(*) AS hours,
    sum(measured_mw)::BIGINT AS measured_mw, sum(error_mw)::BIGINT AS error_mw, sum(error_mw * error_mw) AS squared_error
FROM (
    SELECT *, (measured * 1000)::BIGINT AS measured_mw, ((modelled - measured) * 1000)::BIGINT AS error_mw
    FROM internal.model_hours
)
GROUP BY GROUPING SETS ((day, plane, model, sky), (day, plane, model));

CREATE VIEW errors AS
SELECT
    coalesce((DATE '1970-01-01' + day)::VARCHAR, strftime(month, '%Y-%m'), 'all') AS period, plane, model, sky,
    sum(hours)::BIGINT AS hours,
    round(100 * sum(error_mw) / sum(measured_mw), 3) AS nmbe_pct,
    round(100 * sqrt(sum(squared_error) * sum(hours)) / sum(measured_mw), 3) AS nrmse_pct,
    round(100 * sum(abs(error_mw)) / sum(measured_mw), 3) AS daily_error_pct
FROM (SELECT *, date_trunc('month', DATE '1970-01-01' + day) AS month FROM internal.day_errors)
GROUP BY plane, model, sky, GROUPING SETS ((day), (month), ());
