-- For each group, a bound on the floating-point error of one row's allocation.
-- A player may get what is left of the pool after the others' floors, so the error is relative to
-- the pool and not to the allocation: 30.3 - 10.1 - 20.2 leaves 3.6e-15. Under pool.levels the
-- group's pool may be such a remainder too, so there the error is relative to the run's total.
WITH of_groups AS (
    SELECT d.run_no, group_id, pool, population,
           sum(pool) OVER (PARTITION BY d.run_no) AS run_pool,
           sum(population) OVER (PARTITION BY d.run_no) AS run_population,
           d.run_no IN (SELECT run_no FROM boltzdiv_data.levels) AS has_levels
    FROM boltzdiv_data.divisions d
    JOIN {runs} r ON r.run_no = d.run_no
)
SELECT run_no, group_id,
       1e-14 * CASE WHEN has_levels THEN run_pool ELSE pool END AS row_error,
       CASE WHEN population = 0 THEN 1
            WHEN has_levels THEN 1e-6 * run_population
            ELSE 1e-6 * population END AS min_weight
FROM of_groups
