SELECT run_id, scenario, group_id, player_id, rule, allocation,
       endowment + allocation - need AS deficiency, utility
FROM {by_rule} p
