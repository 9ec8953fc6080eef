ALTER TABLE internal.sources RENAME COLUMN recipe TO read_settings;
ALTER TABLE internal.sources ADD COLUMN first_ms BIGINT;
ALTER TABLE internal.sources ADD COLUMN last_ms BIGINT;
ALTER TABLE internal.sources ADD COLUMN removed_from_ms BIGINT;
ALTER TABLE internal.sources ADD COLUMN early_from_ms BIGINT;
ALTER TABLE internal.sources ADD COLUMN read_by VARCHAR;
ALTER TABLE internal.sources ADD COLUMN is_clock_reset BOOLEAN;
UPDATE internal.sources SET
    is_clock_reset = false,
    first_ms = (SELECT min(stamp_ms) FROM internal.samples WHERE source = id),
    last_ms = (SELECT max(stamp_ms) FROM internal.samples WHERE source = id);

CREATE TABLE internal.replaced_values (
    start_s BIGINT NOT NULL, channel VARCHAR NOT NULL, file VARCHAR NOT NULL,
    kept_value DOUBLE, kept_line BIGINT NOT NULL, other_value DOUBLE NOT NULL, other_line BIGINT NOT NULL
);
