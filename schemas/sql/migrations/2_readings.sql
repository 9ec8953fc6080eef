ALTER TABLE internal.hour_parts ADD COLUMN raw_mean DOUBLE;
ALTER TABLE internal.hour_parts ADD COLUMN middle_s DOUBLE;
ALTER TABLE internal.hourly RENAME COLUMN top_wh_m2 TO extra_wh_m2;
ALTER TABLE internal.daily RENAME COLUMN top_wh_m2 TO extra_wh_m2;
ALTER TABLE internal.sky_hours RENAME COLUMN top_wh_m2 TO extra_wh_m2;

-- store/readings.py moves the rows.
ALTER TABLE internal.readings RENAME TO format_1_readings;
CREATE TABLE internal.intervals (
    start TIMESTAMPTZ NOT NULL USING COMPRESSION bitpacking, seconds INTEGER NOT NULL USING COMPRESSION rle
);
