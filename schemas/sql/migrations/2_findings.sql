ALTER TABLE internal.findings ADD COLUMN remedy VARCHAR;
ALTER TABLE internal.findings ADD COLUMN candidates VARCHAR;

CREATE TABLE internal.shade (
    channel VARCHAR NOT NULL, azimuth DOUBLE NOT NULL, elevation DOUBLE NOT NULL,
    beam_share DOUBLE NOT NULL, hours DOUBLE NOT NULL
);

CREATE TABLE internal.spoiled_hours (plane VARCHAR NOT NULL, start_s BIGINT NOT NULL);

DROP TABLE internal.day_evidence;
