-- One row for each player of run A or run B, with their outcome and the change from A to B.
-- The outcome depends on the amount per member, where `benefit` is negative for a burden.
-- total_change is weighted, so that it adds up to the change in the total even if weights differ.
-- A run with a unit is compared by its payouts, which carry no error from the pool's size.
WITH a AS (SELECT *, {sign_a} * {column} AS benefit FROM a_with_tolerance),
b AS (SELECT *, {sign_b} * {column} AS benefit FROM b_with_tolerance),
paired AS (
    SELECT group_id, player_id,
           coalesce(b.weight, a.weight) AS weight, a.weight <> b.weight AS reweighted,
           a.{column} AS a, b.{column} AS b,
           coalesce(a.weight * a.{column}, 0) AS a_total,
           coalesce(b.weight * b.{column}, 0) AS b_total,
           CASE WHEN b.player_id IS NULL THEN 'only in A'
                WHEN a.player_id IS NULL THEN 'only in B'
                WHEN abs(b.benefit - a.benefit)
                     <= {tolerance} * greatest(abs(a.benefit), abs(b.benefit))
                        + if(a.unit IS NULL, a.tolerance, 0) + if(b.unit IS NULL, b.tolerance, 0)
                     THEN 'unchanged'
                WHEN b.benefit > a.benefit THEN 'winners'
                ELSE 'losers' END AS outcome
    FROM a FULL JOIN b USING (group_id, player_id)
)
SELECT *, b - a AS change,
       CASE WHEN outcome = 'unchanged' AND NOT reweighted THEN 0 ELSE b_total - a_total END
           AS total_change
FROM paired
