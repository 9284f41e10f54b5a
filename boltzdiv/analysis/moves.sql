-- Each player of either run. Winning and losing go by one member's amount, and a move within
-- rounding of the amounts is no move. The rows' totals add up even if a weight has changed.
WITH paired AS (
    SELECT coalesce(a.group_id, b.group_id) AS group_id,
           coalesce(a.player_id, b.player_id) AS player_id,
           coalesce(b.weight, a.weight) AS weight, a.weight <> b.weight AS reweighted,
           a.{measure} AS a, b.{measure} AS b,
           coalesce(a.weight * a.{measure}, 0) AS a_total,
           coalesce(b.weight * b.{measure}, 0) AS b_total,
           CASE WHEN b.player_id IS NULL THEN 'only in A'
                WHEN a.player_id IS NULL THEN 'only in B'
                WHEN abs(b.worth - a.worth) <= {noise} * greatest(abs(a.worth), abs(b.worth))
                    THEN 'unchanged'
                WHEN b.worth > a.worth THEN 'winners'
                ELSE 'losers' END AS outcome
    FROM (SELECT *, {a} AS worth FROM a_allocations) a
    FULL JOIN (SELECT *, {b} AS worth FROM b_allocations) b
        ON a.group_id = b.group_id AND a.player_id = b.player_id
)
SELECT *, b - a AS change,
       CASE WHEN outcome = 'unchanged' AND NOT reweighted THEN 0 ELSE b_total - a_total END
           AS total_change
FROM paired
