-- Select the rows of sum_matches whose match is too good to be chance. "Total North" may be a
-- player's name, so its numbers have to give more evidence than those of a bare "Total".
WITH labelled AS (
    SELECT row, label, count(*) FILTER (amount <> 0) AS filled FROM label_cells GROUP BY row, label
),
matches AS (
    FROM sum_matches JOIN labelled USING (row) WHERE parts IS NOT NULL
)
-- A rating of 4 below a 2 and a 2 is chance. A long number, a sum of many parts, or a match in
-- every column is not, unless very many names were tried (a Bonferroni correction).
SELECT row FROM matches GROUP BY row, label, filled
HAVING label = 'bare' OR (
    (max(digits) >= 4 OR max(parts) >= 5
        OR (count(*) = filled AND (count(DISTINCT amount) > 1 OR max(digits) > 2)))
    AND ({names} <= {few_names} OR {names} * product(DISTINCT p_value) < 1e-3))
UNION
-- Subtotals confirm each other if most of the labelled names are sums in the same column.
SELECT unnest(list(row)) FROM matches WHERE label <> 'bare' GROUP BY place
HAVING count(DISTINCT amount) > 1 AND 2 * count(*) > (SELECT count(*) FROM labelled WHERE label <> 'bare')
