-- The weighted Gini of `amount` (never negative), given `reached`, the running weight in its order.
CASE WHEN sum(weight) = 0 THEN NULL
     WHEN max(amount) FILTER (WHERE weight > 0) = min(amount) FILTER (WHERE weight > 0) THEN 0
     ELSE greatest(sum(weight * amount * (2 * reached - weight))
                   / (sum(weight) * sum(weight * amount)) - 1, 0)
END
