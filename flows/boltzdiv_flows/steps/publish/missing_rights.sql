-- For PostgreSQL: what the user lacks in order to create and fill the export's tables.
WITH target AS (SELECT oid FROM pg_namespace WHERE nspname = %(schema)s),
existing AS (SELECT oid FROM pg_class WHERE relnamespace IN (TABLE target) AND relname = ANY(%(tables)s))
SELECT 'a connection that is not read-only' WHERE current_setting('transaction_read_only')::boolean
UNION ALL
SELECT 'CREATE ON DATABASE ' || current_database()
WHERE NOT EXISTS (TABLE target) AND NOT has_database_privilege(current_database(), 'CREATE')
UNION ALL
SELECT privilege || ' ON SCHEMA ' || oid::regnamespace FROM target, unnest('{USAGE,CREATE}'::text[]) privilege
WHERE NOT has_schema_privilege(oid, privilege)
    AND (privilege = 'USAGE' OR (SELECT count(*) FROM existing) < cardinality(%(tables)s::text[]))
UNION ALL
SELECT privilege || ' ON ' || oid::regclass FROM existing, unnest('{SELECT,INSERT,DELETE}'::text[]) privilege
WHERE NOT has_table_privilege(oid, privilege)
