ALTER TABLE internal.sources RENAME COLUMN recipe TO read_settings;
