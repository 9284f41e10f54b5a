-- With this format a run's status may be 'held'. postgres_target is [URL, schema], as JSON.
ALTER TABLE boltzdiv_data.runs ADD COLUMN approved_by VARCHAR;
ALTER TABLE boltzdiv_data.runs ADD COLUMN approved_at TIMESTAMP;
ALTER TABLE boltzdiv_data.runs ADD COLUMN postgres_target VARCHAR;

CREATE TABLE boltzdiv_data.checks (
    run_no INTEGER,
    name VARCHAR,
    passed BOOLEAN,
    value DOUBLE,
    allowed DOUBLE,
    detail VARCHAR
);
