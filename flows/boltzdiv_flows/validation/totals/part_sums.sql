-- Sum the unlabelled rows over each scope that a labelled row could be the total of: the whole
-- table, its group, and the sections into which the labelled rows cut the table.
--
-- The result has a row for each scope, number column and value of is_eligible. Its size, and that
-- of every later join, is proportional to the number of labelled rows.
CREATE OR REPLACE TABLE part_sums AS
WITH parts AS NOT MATERIALIZED (
    FROM {rows} WHERE NOT is_labelled
),
by_section AS (
    SELECT coalesce(section, 0)::UBIGINT AS key, is_eligible, count(*) AS row_count, {sums} AS sums
    FROM parts ASOF LEFT JOIN (SELECT row, section FROM labels) above ON parts.row >= above.row
    GROUP BY key, is_eligible
),
by_group AS (
    SELECT group_hash AS key, is_eligible, count(*) AS row_count, {sums} AS sums
    FROM parts SEMI JOIN labels USING (group_hash)
    GROUP BY key, is_eligible
),
scopes AS (
    SELECT 'section' AS scope, * FROM by_section
    UNION ALL SELECT 'table', * REPLACE (0::UBIGINT AS key) FROM by_section
    UNION ALL SELECT 'group', * FROM by_group
)
SELECT * EXCLUDE (sums), unnest(sums, recursive := true) FROM scopes
