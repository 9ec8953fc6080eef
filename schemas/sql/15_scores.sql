-- Each model against each tilted sensor.

CREATE TABLE internal.plane_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, plane VARCHAR NOT NULL, sky VARCHAR NOT NULL,
    duration_h DOUBLE, measured DOUBLE, tilt_deg DOUBLE, azimuth_deg DOUBLE, albedo DOUBLE,
    ghi DOUBLE, dni DOUBLE, dhi DOUBLE, split_share DOUBLE,
    beam DOUBLE, grazing_beam DOUBLE, ground DOUBLE, perez DOUBLE,
    sun_east DOUBLE, sun_north DOUBLE, sun_up DOUBLE, extraterrestrial_w_m2 DOUBLE
);

-- What shade is learned from: a plane's scored readings that have a beam, averaged within each hour and each `cell`
-- of the sun's hour angle, counted from solar midnight. `residual` is measured minus Perez's model, in W/m².
CREATE TABLE internal.plane_cells (
    start_s BIGINT NOT NULL USING COMPRESSION rle, day INTEGER NOT NULL USING COMPRESSION rle, plane VARCHAR NOT NULL,
    cell SMALLINT NOT NULL USING COMPRESSION bitpacking, seconds SMALLINT NOT NULL USING COMPRESSION rle,
    beam INTEGER NOT NULL USING COMPRESSION bitpacking, residual INTEGER NOT NULL USING COMPRESSION bitpacking
);

CREATE TABLE internal.model_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, plane VARCHAR NOT NULL, model VARCHAR NOT NULL,
    sky VARCHAR NOT NULL, duration_h DOUBLE NOT NULL, measured DOUBLE NOT NULL, modelled DOUBLE NOT NULL
);

CREATE VIEW modelled AS
SELECT
    to_timestamp(start_s) AS start, plane, model, measured AS measured_w_m2, modelled AS modelled_w_m2, sky,
    CASE WHEN split_share > 0.5 THEN 'split from global' ELSE 'measured' END AS components
FROM internal.model_hours JOIN (SELECT start_s, plane, split_share FROM internal.plane_hours) USING (start_s, plane);

-- Every error figure is a sum over this view. It is in whole mW/m², so no sum depends on the order of the rows.
CREATE VIEW internal.hour_errors AS
SELECT *, (measured * 1000)::BIGINT AS measured_mw, ((modelled - measured) * 1000)::BIGINT AS error_mw
FROM internal.model_hours;

-- For each sky class, and for 'all' of them. `error_mw` is modelled minus measured.
CREATE VIEW internal.day_errors AS
SELECT
    day, plane, model, CASE WHEN grouping(sky) = 1 THEN 'all' ELSE sky END AS sky, count(*) AS hours,
    sum(measured_mw)::BIGINT AS measured_mw, sum(error_mw)::BIGINT AS error_mw, sum(error_mw * error_mw) AS squared_error
FROM internal.hour_errors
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

CREATE TABLE internal.site_corrections (
    plane VARCHAR NOT NULL, term VARCHAR NOT NULL, correction_pct DOUBLE NOT NULL, day INTEGER NOT NULL
);

-- The site model is Perez's, plus `correction_pct` of each term. These were used on the plane's latest day.
CREATE VIEW site_corrections AS
SELECT plane, term, correction_pct, DATE '1970-01-01' + day AS date FROM internal.site_corrections;
