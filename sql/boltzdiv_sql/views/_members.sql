-- Each player with their defaults, their run's settings, and what they hold apart from the pool.
-- A row of weight 0 takes no part, and so pays no levy.
SELECT r.run_id, r.scenario, r.kind, r.unit, r.goods, r.has_income,
       p.* REPLACE ({defaults}, {allocation} AS allocation), {as_given},
       CASE WHEN r.kind = 'benefit' AND r.has_income
            THEN p.income - r.levy * sign(p.weight) * greatest(p.income, 0) ELSE 0 END AS endowment,
       CASE WHEN r.kind = 'burden' THEN 0 - {allocation}
            ELSE {allocation} - r.levy * sign(p.weight) * greatest(p.income, 0) END AS change
FROM {players} p
JOIN {runs} r ON r.run_no = p.run_no
