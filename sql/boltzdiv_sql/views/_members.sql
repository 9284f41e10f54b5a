-- Each player with their defaults, their run's settings, and what they hold apart from the pool.
SELECT r.run_id, r.scenario, r.kind, r.unit, r.goods, r.has_income,
       p.* REPLACE ({defaults}),
       CASE WHEN r.kind = 'benefit' AND r.has_income
            THEN p.income - r.levy * greatest(p.income, 0) ELSE 0 END AS endowment,
       CASE WHEN r.kind = 'burden' THEN -p.allocation
            ELSE p.allocation - r.levy * greatest(p.income, 0) END AS change
FROM boltzdiv_data.players p
JOIN {runs} r ON r.run_no = p.run_no
