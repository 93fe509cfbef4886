"""An application's table in PostgreSQL, with a child and values that csqld cannot read exactly."""

TABLE = """
CREATE TABLE t (id int4 PRIMARY KEY, who text, n int4 UNIQUE, exact numeric);
CREATE TABLE child (id int4 PRIMARY KEY REFERENCES t ON DELETE CASCADE);
INSERT INTO t VALUES (1, 'old', 1, 0.12345678901234567890123), (2, 'old', 2, 'NaN');
INSERT INTO child VALUES (1), (2)"""
CONTENTS = "SELECT t::text, (SELECT count(*) FROM child c WHERE c.id = t.id) FROM t ORDER BY id"
