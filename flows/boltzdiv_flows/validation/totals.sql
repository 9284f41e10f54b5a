-- The labelled rows whose amount in one column is the sum of other rows: of the whole table, of
-- their group, or of the rows just above or below them; with or without the filtered rows.
WITH numbered AS (
    SELECT cells.rowid AS row, {group_id} AS group_id, labelled IS NOT NULL AS labelled,
           CASE WHEN isfinite({alias}) THEN {alias} END AS amount,
           cells.rowid IN (SELECT row FROM eligible) AS is_wanted,
           count(*) FILTER (cells.labelled IS NOT NULL) OVER (ORDER BY cells.rowid) AS section
    FROM cells
),
parts AS (
    SELECT group_id, section, is_wanted, sum(amount) AS amount, count(amount) AS n,
           count(nullif(amount, 0)) AS nonzero,
           bool_and(amount = round(amount)) AS whole
    FROM numbered WHERE NOT labelled GROUP BY ALL
),
views AS (
    SELECT *, false AS filtered FROM parts
    UNION ALL SELECT *, true FROM parts WHERE is_wanted
),
sums AS (
    SELECT group_id, section, grouping(group_id) = 0 AS by_group,
           sum(amount) AS amount, sum(n) AS n, sum(nonzero) AS nonzero, bool_and(whole) AS whole
    FROM views GROUP BY GROUPING SETS ((filtered), (filtered, group_id), (filtered, section))
),
labelled AS (FROM numbered WHERE labelled AND is_wanted AND amount <> 0),
pairs AS (
    SELECT row, l.amount, s.amount AS others, n, nonzero, whole
    FROM labelled l JOIN sums s ON NOT by_group AND s.section IS NULL
    UNION ALL
    SELECT row, l.amount, s.amount, n, nonzero, whole FROM labelled l JOIN sums s USING (group_id)
    UNION ALL
    SELECT row, l.amount, s.amount, n, nonzero, whole
    FROM labelled l, unnest([0, 1]) AS side(back) JOIN sums s ON s.section = l.section - back
)
SELECT row, amount, max(nonzero) AS parts FROM pairs
-- Published totals differ by their rounding.
WHERE n >= {parts} AND abs(amount - others) <= greatest(
    1e-9 * abs(others),
    least(1e-3 * abs(others), n * CASE WHEN whole THEN 0.5 ELSE 0.05 END))
GROUP BY row, amount
