-- An expression: the largest difference in one member's amount that may be only floating-point
-- error. No gain, loss or shortfall is counted unless it is larger. It needs `before`, `weight` and
-- the columns of _pool_errors.sql. A row's error is shared by its members. `min_weight` keeps that
-- share below 1e-8 of the mean allocation, however small the row's weight is.
1e-12 * abs(coalesce(before, 0)) + row_error / greatest(weight, min_weight)
