-- What the reader noted about a row. Both are NULL for most rows.
ALTER TABLE internal.samples ADD COLUMN marks UTINYINT;  -- bits of quality.RowMark
ALTER TABLE internal.samples ADD COLUMN suspect UBIGINT; -- a bit for each channel that the file marks as questionable
