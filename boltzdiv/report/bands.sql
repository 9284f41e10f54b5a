-- One group's players, with their amount under each rule (in a column named for it) and their band.
-- If $banded, the band is the player's tenth of the group by potential, and equal potentials share
-- a band. Otherwise it is the player's rank.
WITH members AS (
    SELECT player_id, weight, potential, saturation, by_good, p.need AS player_need,
           allocation AS boltzmann,
           egalitarian_rate AS egalitarian,
           contribution_rate * greatest(contribution, 0) AS contribution,
           need_rate * p.need AS need
    FROM run_members p
    JOIN boltzdiv_data.divisions d USING (run_no, group_id)
    LEFT JOIN run_baskets USING (run_no, group_id, player_id, weight)
    WHERE run_no = $run AND group_id = $group AND weight > 0
),
potentials AS (
    SELECT potential,
           (sum(sum(weight)) OVER (ORDER BY potential ROWS UNBOUNDED PRECEDING) - sum(weight) / 2)
               / sum(sum(weight)) OVER () AS midpoint
    FROM members GROUP BY potential
)
SELECT members.*, least(floor(10 * midpoint + 1e-9) + 1, 10)::BIGINT AS band
FROM members JOIN potentials USING (potential) WHERE $banded
UNION ALL
SELECT *, row_number() OVER (ORDER BY potential, player_id) FROM members WHERE NOT $banded
