WITH unnested AS (
    SELECT run_id, scenario, group_id, player_id, weight, unit,
           unnest(goods) AS good,
           unnest(coalesce(preferences, [1.0::DOUBLE])) AS preference,
           unnest(coalesce(by_good, [allocation])) AS allocation,
           unnest(coalesce(units_by_good, [units])) AS units
    FROM {members} m
)
SELECT run_id, scenario, group_id, player_id, good, preference, allocation,
       weight * allocation AS allocation_total,
       (units::DECIMAL(19, 0) * unit)::DECIMAL(38, 6) AS payout
FROM unnested
