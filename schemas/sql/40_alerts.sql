-- The alerts that each URL has been sent. `address` is a hash: the URLs themselves are secrets.
-- `topic` is source, held, advice, or a kind of finding. Only findings have a channel and a period.
CREATE TABLE internal.alerts_sent (
    address VARCHAR NOT NULL, topic VARCHAR NOT NULL, key VARCHAR NOT NULL,
    channel VARCHAR, first_s BIGINT, last_s BIGINT
);
