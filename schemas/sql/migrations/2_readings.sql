ALTER TABLE internal.hour_parts ADD COLUMN raw_mean DOUBLE;
ALTER TABLE internal.hour_parts ADD COLUMN middle_s DOUBLE;
