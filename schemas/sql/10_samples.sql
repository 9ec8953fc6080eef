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
    read_settings VARCHAR NOT NULL, -- the log's settings, as JSON
    units VARCHAR NOT NULL,         -- JSON: the channels read, and the unit of each
    default_stamp VARCHAR NOT NULL,
    date_order VARCHAR,
    cursor VARCHAR,                 -- JSON: where reading goes on
    row_count BIGINT NOT NULL,
    is_outdated BOOLEAN NOT NULL,   -- the settings changed, and the file is gone
    first_ms BIGINT, last_ms BIGINT,    -- of its samples' stamps
    removed_from_ms BIGINT,         -- samples from here on were edited out of the file
    early_from_ms BIGINT,           -- the first stamp that was rejected for lying in the future
    read_by VARCHAR,                -- the digest of the code that read it
    is_clock_reset BOOLEAN          -- dated as after a reset of the logger's clock, and so not used
);

-- Rows as read. Each channel adds a DOUBLE column, named v and its id.
-- Naming a column's compression, here and in `intervals`, saves DuckDB from trying every kind.
CREATE TABLE internal.samples (
    source INTEGER NOT NULL USING COMPRESSION rle,
    line BIGINT NOT NULL USING COMPRESSION bitpacking,
    stamp_ms BIGINT NOT NULL USING COMPRESSION bitpacking,
    -- What the reader noted about the row. Both are 0 for most rows, which is quicker to write than NULL.
    marks UTINYINT DEFAULT 0 USING COMPRESSION rle,     -- bits of quality.RowMark
    suspect UBIGINT DEFAULT 0 USING COMPRESSION rle     -- a bit for each channel that the file marks as questionable
);

CREATE TABLE internal.rejections (source INTEGER NOT NULL, line BIGINT NOT NULL, reason VARCHAR NOT NULL);

CREATE TABLE internal.held (
    file VARCHAR NOT NULL, log_rank INTEGER NOT NULL, attempt VARCHAR NOT NULL, reason VARCHAR NOT NULL
);

-- Values that a rewritten file replaced with others, in the stored unit.
CREATE TABLE internal.replaced_values (
    start_s BIGINT NOT NULL, channel VARCHAR NOT NULL, file VARCHAR NOT NULL,
    kept_value DOUBLE, kept_line BIGINT NOT NULL, other_value DOUBLE NOT NULL, other_line BIGINT NOT NULL
);

CREATE TABLE internal.moves (collector VARCHAR NOT NULL, date DATE NOT NULL, tilt DOUBLE NOT NULL);

CREATE VIEW files AS
WITH loaded AS (
    SELECT
        file, sum(row_count) FILTER (NOT is_clock_reset) AS row_count, sum(rejected) AS rejected,
        CASE
            WHEN bool_or(is_clock_reset) THEN 'Dated as after a clock reset; used only if an event redates it.'
            WHEN bool_or(is_outdated) THEN 'Read under earlier settings; the log is gone.'
            WHEN count(removed_from_ms) > 0 THEN 'Some stored rows are no longer in the file.'
        END AS note
    FROM internal.sources
    LEFT JOIN (SELECT source AS id, count(*) AS rejected FROM internal.rejections GROUP BY ALL) USING (id)
    GROUP BY file
), held AS (SELECT file, min(reason) AS reason FROM internal.held GROUP BY file)
SELECT
    file,
    CASE WHEN reason IS NULL THEN 'loaded' ELSE 'held' END AS state,
    coalesce(row_count, 0)::BIGINT AS "rows",
    coalesce(rejected, 0)::BIGINT AS rejected_rows,
    coalesce(reason, note) AS reason
FROM loaded FULL JOIN held USING (file);

CREATE VIEW rejected AS
SELECT file, line, reason FROM internal.rejections JOIN internal.sources ON source = id;

CREATE VIEW moves AS SELECT collector, date, tilt FROM internal.moves;
