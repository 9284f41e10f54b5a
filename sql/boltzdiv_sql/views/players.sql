SELECT run_id, scenario, group_id, player_id,
       weight, income, contribution, potential, need, saturation, floor, cap, endowment{kept}
FROM {members} m
