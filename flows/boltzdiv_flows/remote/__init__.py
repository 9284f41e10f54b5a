"""Connections to PostgreSQL and S3, for both reading and publishing.

Each module translates its library's errors. A `TransientError` is worth retrying, and an `InputError`
needs the user. The libraries are optional extras, so they are imported only when first used.
"""
