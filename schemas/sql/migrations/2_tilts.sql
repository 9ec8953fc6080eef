ALTER TABLE internal.collector_years ADD COLUMN energy VARCHAR;
ALTER TABLE internal.collector_years ADD COLUMN light_curves DOUBLE[];
ALTER TABLE internal.collectors ADD COLUMN energy VARCHAR;
ALTER TABLE internal.advice ADD COLUMN energy VARCHAR;
ALTER TABLE internal.advice ADD COLUMN unlimited_tilt DOUBLE;
ALTER TABLE internal.advice ADD COLUMN unlimited_gain_pct DOUBLE;
ALTER TABLE internal.advice ADD COLUMN revision INTEGER DEFAULT 1;
ALTER TABLE internal.advice ADD COLUMN replaced DATE;
CREATE TABLE internal.sweep_sums (digest VARCHAR NOT NULL, kwh_m2 DOUBLE[] NOT NULL);
CREATE TABLE internal.advised_hours (
    start_s BIGINT NOT NULL, day INTEGER NOT NULL, duration_h DOUBLE, ghi DOUBLE, dni DOUBLE, temp_air DOUBLE
);

-- The logs' settings as of format 1, to tell whether the user corrects them along with this upgrade.
INSERT INTO internal.meta
SELECT 'format_1_logs', '[' || string_agg(DISTINCT read_settings, ',') || ']' FROM internal.sources HAVING count(*) > 0;
