"""What happens around the computation of a run.

`prepare` builds the job before any table is read. `record_failure` stores the cause if a step fails.
`approve` publishes a run that its checks held back.
"""
