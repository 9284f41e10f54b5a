WITH by_good AS (
    -- A run with one good stores no baskets, so its rows come from the players.
    SELECT run_id, scenario, group_id, player_id, weight, unit,
           goods[1] AS good, 1::DOUBLE AS preference, allocation, units
    FROM {members} m
    WHERE len(goods) = 1
    UNION ALL
    SELECT run_id, scenario, group_id, player_id, weight, unit,
           unnest(goods), unnest(preferences), unnest(by_good), unnest(units)
    FROM {baskets} b
    JOIN {runs} r ON r.run_no = b.run_no
)
SELECT run_id, scenario, group_id, player_id, good, preference, allocation,
       weight * allocation AS allocation_total,
       (units::DECIMAL(19, 0) * unit)::DECIMAL(38, 6) AS payout
FROM by_good
