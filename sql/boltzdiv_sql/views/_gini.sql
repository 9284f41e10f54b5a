-- An aggregate: the weighted Gini coefficient of `amount`, which must not be negative.
-- `cumulative_weight` is the running sum of `weight` in the order of `amount`.
CASE WHEN sum(weight) = 0 THEN NULL
     WHEN max(amount) FILTER (WHERE weight > 0) = min(amount) FILTER (WHERE weight > 0) THEN 0
     ELSE greatest(sum(weight * amount * (2 * cumulative_weight - weight))
                   / (sum(weight) * sum(weight * amount)) - 1, 0)
END
