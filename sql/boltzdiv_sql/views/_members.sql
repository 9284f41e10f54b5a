-- Each player, with the defaults of their attributes filled in and the settings of their run.
-- `endowment` is one member's income less the levy, and `change` is what the division adds to
-- their income. A row of weight 0 takes no part, so it pays no levy.
SELECT r.run_id, r.scenario, r.kind, r.unit, r.goods, r.has_income,
       p.* REPLACE ({defaults}, {allocation} AS allocation), {as_given},
       CASE WHEN r.kind = 'benefit' AND r.has_income
            THEN p.income - r.levy * sign(p.weight) * greatest(p.income, 0) ELSE 0 END AS endowment,
       CASE WHEN r.kind = 'burden' THEN 0 - {allocation}
            ELSE {allocation} - r.levy * sign(p.weight) * greatest(p.income, 0) END AS change
FROM {players} p
JOIN {runs} r ON r.run_no = p.run_no
