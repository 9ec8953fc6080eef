ALTER TABLE internal.samples ADD COLUMN marks UTINYINT;
ALTER TABLE internal.samples ADD COLUMN suspect UBIGINT;
