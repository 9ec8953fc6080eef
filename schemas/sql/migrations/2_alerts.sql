-- How far the earlier release had diagnosed the record: to the last reading, or to the first day that changed since.
-- Findings that begin before this time are not sent again as new alerts.
INSERT INTO internal.meta
SELECT 'diagnosed_until_s', least(
    (SELECT max(epoch_us(start) // 1000000 + seconds) FROM internal.readings WHERE value IS NOT NULL),
    (SELECT min(start_s) FROM internal.hour_parts JOIN internal.days USING (day)
     WHERE revision > (diagnosed.value ->> 'revision')::BIGINT)
)::VARCHAR AS until_s
FROM (SELECT value FROM internal.meta WHERE key = 'findings_under') AS diagnosed
WHERE until_s IS NOT NULL;
