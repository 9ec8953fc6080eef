ALTER TABLE internal.hour_parts ADD COLUMN raw_mean DOUBLE;
ALTER TABLE internal.hour_parts ADD COLUMN middle_s DOUBLE;
ALTER TABLE internal.hourly RENAME COLUMN top_wh_m2 TO extra_wh_m2;
ALTER TABLE internal.daily RENAME COLUMN top_wh_m2 TO extra_wh_m2;
ALTER TABLE internal.sky_hours RENAME COLUMN top_wh_m2 TO extra_wh_m2;
