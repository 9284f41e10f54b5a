-- Select the players that are labelled a bare "Total", or that have such a word and are near the
-- sum or the mean of a scope. Only the first {own_columns} number columns, the players' own, count.
WITH player_labels AS (
    FROM labels SEMI JOIN {players} USING (row)
),
-- A labelled row that was rejected or filtered out does not end a section here.
renumbered AS (
    SELECT section, count(player_labels.row) OVER (ORDER BY section) AS new_section
    FROM labels LEFT JOIN (SELECT row FROM player_labels) player_labels USING (row)
),
moments AS (
    SELECT scope, if(scope = 'section', coalesce(new_section, 0)::UBIGINT, key) AS key, place,
           sum(row_count) AS n, sum(total) / sum(numbers) AS mean,
           sum(squares) / sum(numbers) - (sum(total) / sum(numbers)) ** 2 AS variance
    FROM part_sums LEFT JOIN renumbered ON section = if(scope = 'section', key, NULL)
    WHERE is_eligible AND place <= {own_columns}
    GROUP BY 1, 2, 3
),
names AS (
    FROM player_labels WHERE label <> 'bare'
),
candidates AS (
    SELECT row, label, unnest(['table', 'group', 'section', 'section']) AS scope,
           unnest([0, group_hash, new_section - 1, new_section]::UBIGINT[]) AS key, place, amount
    FROM label_cells SEMI JOIN names USING (row) JOIN renumbered USING (section)
    WHERE isfinite(amount)
),
compared AS (
    -- A player seldom comes near the sum of 10 rows, even in one column. Parts may be withheld,
    -- so a total may lie further above their sum than below it.
    SELECT *, scope = 'table' AND n >= 10 AS is_grand,
           amount / nullif(n * mean, 0) BETWEEN 0.9 AND if(is_grand, 2, 1.25) AS near_in_column
    FROM candidates JOIN moments USING (scope, key, place)
),
judged AS (
    SELECT row, label, is_grand,
           scope <> 'table' AND bool_and(abs(amount - mean) <= if(n = 1, 0, least(0.5, 0.01 * abs(mean)))) AS is_mean,
           n > 2 AND if(n >= 10, bool_or(near_in_column), bool_and(near_in_column)) AS near_sum,
           -- An average may be weighted, so it only has to lie within half a standard deviation.
           n > 2 AND label = 'mean' AND bool_and((amount - mean) ** 2 <= variance / 4 + 1e-9 * mean ** 2) AS near_mean
    FROM compared GROUP BY row, label, scope, key, n, is_grand
    HAVING bool_or(amount * mean > 0)
),
-- Where many rows have such a word, as in a grade "above average", some come near by chance.
confirmed AS (
    SELECT label FROM names LEFT JOIN (SELECT DISTINCT row, true AS is_near FROM judged WHERE near_sum OR near_mean) USING (row)
    GROUP BY label HAVING 2 * count(is_near) >= count(*)
)
SELECT row FROM player_labels WHERE label = 'bare'
UNION SELECT row FROM judged WHERE is_mean OR (near_sum AND is_grand)
UNION SELECT row FROM judged SEMI JOIN confirmed USING (label) WHERE near_sum OR near_mean
