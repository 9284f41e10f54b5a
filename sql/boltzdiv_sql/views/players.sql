SELECT run_id, scenario, group_id, player_id,
       {attributes}, endowment{kept}
FROM {members} m
