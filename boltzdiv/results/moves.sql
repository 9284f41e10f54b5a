-- Each player of either run. A move within rounding of the amounts is no move.
SELECT coalesce(a.group_id, b.group_id) AS group_id,
       coalesce(a.player_id, b.player_id) AS player_id,
       coalesce(b.weight, a.weight) AS weight,
       a.{measure} AS a, b.{measure} AS b, b.{measure} - a.{measure} AS change,
       CASE WHEN b.player_id IS NULL THEN 'only in A'
            WHEN a.player_id IS NULL THEN 'only in B'
            WHEN abs(b.worth - a.worth) <= 1e-12 * greatest(abs(a.worth), abs(b.worth)) THEN 'unchanged'
            WHEN b.worth > a.worth THEN 'winners'
            ELSE 'losers' END AS outcome
FROM (SELECT *, {a} AS worth FROM a_allocations) a
FULL JOIN (SELECT *, {b} AS worth FROM b_allocations) b
    ON a.group_id = b.group_id AND a.player_id = b.player_id
