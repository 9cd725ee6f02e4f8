-- Two runs stored in format 1. Never regenerate this: later versions must open it as it is.
CREATE SCHEMA _mdcore_store;
CREATE TABLE _mdcore_store.r20261221_153328_d80e4549_donors (
    _imp bigint,
    _row bigint,
    "position" bigint,
    donor_row bigint
);
CREATE TABLE _mdcore_store.r20261221_153328_d80e4549_fills (
    _imp bigint,
    _row bigint,
    amount numeric(8,2),
    region character varying(10)
);
CREATE TABLE _mdcore_store.r20261221_153328_d80e4549_snapshot (
    _row bigint,
    id integer,
    x double precision,
    amount numeric(8,2),
    region character varying(10)
);
CREATE VIEW _mdcore_store.r20261221_153328_d80e4549_imp_1 AS
 SELECT s._row,
    s.id,
    s.x,
    COALESCE(f.amount, s.amount) AS amount,
    COALESCE(f.region, s.region) AS region
   FROM (_mdcore_store.r20261221_153328_d80e4549_snapshot s
     LEFT JOIN _mdcore_store.r20261221_153328_d80e4549_fills f ON (((f._row = s._row) AND (f._imp = 1))));
CREATE VIEW _mdcore_store.r20261221_153328_d80e4549_imp_2 AS
 SELECT s._row,
    s.id,
    s.x,
    COALESCE(f.amount, s.amount) AS amount,
    COALESCE(f.region, s.region) AS region
   FROM (_mdcore_store.r20261221_153328_d80e4549_snapshot s
     LEFT JOIN _mdcore_store.r20261221_153328_d80e4549_fills f ON (((f._row = s._row) AND (f._imp = 2))));
CREATE TABLE _mdcore_store.r20261221_153328_d80e4549_imps (
    imp bigint,
    run_id character varying(32)
);
CREATE TABLE _mdcore_store.r20261221_153329_87bdd208_fills (
    _imp bigint,
    _row bigint,
    amount numeric(8,2),
    region character varying(10)
);
CREATE TABLE _mdcore_store.r20261221_153329_87bdd208_imp_1 (
    _row bigint,
    id integer,
    x double precision,
    amount numeric(8,2),
    region character varying(10)
);
CREATE TABLE _mdcore_store.r20261221_153329_87bdd208_imp_2 (
    _row bigint,
    id integer,
    x double precision,
    amount numeric(8,2),
    region character varying(10)
);
CREATE TABLE _mdcore_store.r20261221_153329_87bdd208_imps (
    imp bigint,
    run_id character varying(32)
);
CREATE TABLE _mdcore_store.r20261221_153329_87bdd208_snapshot (
    _row bigint,
    id integer,
    x double precision,
    amount numeric(8,2),
    region character varying(10)
);
CREATE TABLE public.mdcore_format (
    format_version bigint
);
CREATE TABLE public.mdcore_run_columns (
    run_id character varying(64),
    "position" bigint,
    column_name text,
    sql_type text,
    role character varying(64),
    reason text,
    model character varying(64),
    missing bigint,
    filled bigint,
    flag_column text
);
CREATE TABLE public.mdcore_run_events (
    run_id character varying(64),
    step character varying(64),
    "position" bigint,
    code character varying(64),
    severity character varying(64),
    column_name text,
    message text
);
CREATE TABLE public.mdcore_run_results (
    run_id character varying(64),
    step character varying(64),
    "position" bigint,
    kind character varying(64),
    name text,
    term text,
    value double precision,
    passed boolean,
    detail text
);
CREATE TABLE public.mdcore_runs (
    run_id character varying(64),
    name text,
    status character varying(64),
    owner text,
    started_at timestamp without time zone,
    finished_at timestamp without time zone,
    published_at timestamp without time zone,
    pruned_at timestamp without time zone,
    source text,
    content_hash character varying(64),
    row_count bigint,
    job text,
    job_hash character varying(64),
    method character varying(64),
    reason text,
    seed bigint,
    m bigint,
    plan text,
    layout text,
    versions text,
    format_version bigint,
    error text,
    report text
);
CREATE TABLE public.orders (
    id integer,
    x double precision,
    amount numeric(8,2),
    region character varying(10)
);
CREATE VIEW public.orders_imp_1 AS
 SELECT c.id,
    c.x,
    c.amount,
    c.region
   FROM _mdcore_store.r20261221_153329_87bdd208_imp_1 c;
CREATE VIEW public.orders_imp_2 AS
 SELECT c.id,
    c.x,
    c.amount,
    c.region
   FROM _mdcore_store.r20261221_153329_87bdd208_imp_2 c;
CREATE VIEW public.orders_imp_long AS
 SELECT i.imp AS _imp,
    s._row,
    i.run_id AS _run_id,
    s.id,
    false AS id_imputed,
    s.x,
    false AS x_imputed,
    COALESCE(f.amount, s.amount) AS amount,
    (f.amount IS NOT NULL) AS amount_imputed,
    COALESCE(f.region, s.region) AS region,
    (f.region IS NOT NULL) AS region_imputed
   FROM ((_mdcore_store.r20261221_153329_87bdd208_snapshot s
     JOIN _mdcore_store.r20261221_153329_87bdd208_imps i ON (true))
     LEFT JOIN _mdcore_store.r20261221_153329_87bdd208_fills f ON (((f._row = s._row) AND (f._imp = i.imp))));
INSERT INTO _mdcore_store.r20261221_153328_d80e4549_donors VALUES
	(1, 5, 3, 13),
	(1, 10, 3, 7),
	(1, 15, 3, 14),
	(1, 20, 3, 1),
	(2, 5, 3, 19),
	(2, 10, 3, 8),
	(2, 15, 3, 7),
	(2, 20, 3, 3),
	(1, 7, 4, 1),
	(1, 14, 4, 17),
	(2, 7, 4, 5),
	(2, 14, 4, 17);
INSERT INTO _mdcore_store.r20261221_153328_d80e4549_fills VALUES
	(1, 5, 42.75, NULL),
	(1, 7, NULL, 'south'),
	(1, 10, 13.25, NULL),
	(1, 14, NULL, 'west'),
	(1, 15, 26.50, NULL),
	(1, 20, 29.75, NULL),
	(2, 5, 26.25, NULL),
	(2, 7, NULL, 'west'),
	(2, 10, 40.25, NULL),
	(2, 14, NULL, 'west'),
	(2, 15, 13.25, NULL),
	(2, 20, 40.50, NULL);
INSERT INTO _mdcore_store.r20261221_153328_d80e4549_imps VALUES
	(1, '20261221_153328_d80e4549'),
	(2, '20261221_153328_d80e4549');
INSERT INTO _mdcore_store.r20261221_153328_d80e4549_snapshot VALUES
	(1, 1, 3.5, 29.75, 'south'),
	(2, 2, 1.25, 10.75, 'west'),
	(3, 3, 4.75, 40.50, 'north'),
	(4, 4, 2.5, 21.50, 'south'),
	(5, 5, 0.25, NULL, 'west'),
	(6, 6, 3.75, 32.25, 'north'),
	(7, 7, 1.5, 13.25, NULL),
	(8, 8, 5, 40.25, 'west'),
	(9, 9, 2.75, 24.00, 'north'),
	(10, 10, 0.5, NULL, 'south'),
	(11, 11, 4, 32.00, 'west'),
	(12, 12, 1.75, 15.75, 'north'),
	(13, 13, 5.25, 42.75, 'south'),
	(14, 14, 3, 26.50, NULL),
	(15, 15, 0.75, NULL, 'north'),
	(16, 16, 4.25, 34.50, 'south'),
	(17, 17, 2, 18.25, 'west'),
	(18, 18, 5.5, 45.25, 'north'),
	(19, 19, 3.25, 26.25, 'south'),
	(20, 20, 1, NULL, 'west');
INSERT INTO _mdcore_store.r20261221_153329_87bdd208_fills VALUES
	(1, 5, 18.25, NULL),
	(1, 7, NULL, 'north'),
	(1, 10, 10.75, NULL),
	(1, 14, NULL, 'north'),
	(1, 15, 21.50, NULL),
	(1, 20, 10.75, NULL),
	(2, 5, 13.25, NULL),
	(2, 7, NULL, 'west'),
	(2, 10, 18.25, NULL),
	(2, 14, NULL, 'north'),
	(2, 15, 18.25, NULL),
	(2, 20, 18.25, NULL);
INSERT INTO _mdcore_store.r20261221_153329_87bdd208_imp_1 VALUES
	(1, 1, 3.5, 29.75, 'south'),
	(2, 2, 1.25, 10.75, 'west'),
	(3, 3, 4.75, 40.50, 'north'),
	(4, 4, 2.5, 21.50, 'south'),
	(5, 5, 0.25, 18.25, 'west'),
	(6, 6, 3.75, 32.25, 'north'),
	(7, 7, 1.5, 13.25, 'north'),
	(8, 8, 5, 40.25, 'west'),
	(9, 9, 2.75, 24.00, 'north'),
	(10, 10, 0.5, 10.75, 'south'),
	(11, 11, 4, 32.00, 'west'),
	(12, 12, 1.75, 15.75, 'north'),
	(13, 13, 5.25, 42.75, 'south'),
	(14, 14, 3, 26.50, 'north'),
	(15, 15, 0.75, 21.50, 'north'),
	(16, 16, 4.25, 34.50, 'south'),
	(17, 17, 2, 18.25, 'west'),
	(18, 18, 5.5, 45.25, 'north'),
	(19, 19, 3.25, 26.25, 'south'),
	(20, 20, 1, 10.75, 'west');
INSERT INTO _mdcore_store.r20261221_153329_87bdd208_imp_2 VALUES
	(1, 1, 3.5, 29.75, 'south'),
	(2, 2, 1.25, 10.75, 'west'),
	(3, 3, 4.75, 40.50, 'north'),
	(4, 4, 2.5, 21.50, 'south'),
	(5, 5, 0.25, 13.25, 'west'),
	(6, 6, 3.75, 32.25, 'north'),
	(7, 7, 1.5, 13.25, 'west'),
	(8, 8, 5, 40.25, 'west'),
	(9, 9, 2.75, 24.00, 'north'),
	(10, 10, 0.5, 18.25, 'south'),
	(11, 11, 4, 32.00, 'west'),
	(12, 12, 1.75, 15.75, 'north'),
	(13, 13, 5.25, 42.75, 'south'),
	(14, 14, 3, 26.50, 'north'),
	(15, 15, 0.75, 18.25, 'north'),
	(16, 16, 4.25, 34.50, 'south'),
	(17, 17, 2, 18.25, 'west'),
	(18, 18, 5.5, 45.25, 'north'),
	(19, 19, 3.25, 26.25, 'south'),
	(20, 20, 1, 18.25, 'west');
INSERT INTO _mdcore_store.r20261221_153329_87bdd208_imps VALUES
	(1, '20261221_153329_87bdd208'),
	(2, '20261221_153329_87bdd208');
INSERT INTO _mdcore_store.r20261221_153329_87bdd208_snapshot VALUES
	(1, 1, 3.5, 29.75, 'south'),
	(2, 2, 1.25, 10.75, 'west'),
	(3, 3, 4.75, 40.50, 'north'),
	(4, 4, 2.5, 21.50, 'south'),
	(5, 5, 0.25, NULL, 'west'),
	(6, 6, 3.75, 32.25, 'north'),
	(7, 7, 1.5, 13.25, NULL),
	(8, 8, 5, 40.25, 'west'),
	(9, 9, 2.75, 24.00, 'north'),
	(10, 10, 0.5, NULL, 'south'),
	(11, 11, 4, 32.00, 'west'),
	(12, 12, 1.75, 15.75, 'north'),
	(13, 13, 5.25, 42.75, 'south'),
	(14, 14, 3, 26.50, NULL),
	(15, 15, 0.75, NULL, 'north'),
	(16, 16, 4.25, 34.50, 'south'),
	(17, 17, 2, 18.25, 'west'),
	(18, 18, 5.5, 45.25, 'north'),
	(19, 19, 3.25, 26.25, 'south'),
	(20, 20, 1, NULL, 'west');
INSERT INTO public.mdcore_format VALUES
	(1);
INSERT INTO public.mdcore_run_columns VALUES
	('20261221_153328_d80e4549', 1, 'id', 'integer', 'identifier', 'is part of the key', NULL, 0, 0, 'id_imputed'),
	('20261221_153328_d80e4549', 2, 'x', 'double precision', 'number', 'is numeric', NULL, 0, 0, 'x_imputed'),
	('20261221_153328_d80e4549', 3, 'amount', 'numeric(8,2)', 'number', 'is numeric', 'random', 4, 4, 'amount_imputed'),
	('20261221_153328_d80e4549', 4, 'region', 'character varying(10)', 'category', 'is text that repeats', 'random', 2, 2, 'region_imputed'),
	('20261221_153329_87bdd208', 1, 'id', 'integer', 'identifier', 'is part of the key', NULL, 0, 0, 'id_imputed'),
	('20261221_153329_87bdd208', 2, 'x', 'double precision', 'number', 'is numeric', NULL, 0, 0, 'x_imputed'),
	('20261221_153329_87bdd208', 3, 'amount', 'numeric(8,2)', 'number', 'is numeric', 'pmm', 4, 4, 'amount_imputed'),
	('20261221_153329_87bdd208', 4, 'region', 'character varying(10)', 'category', 'is text that repeats', 'multinomial', 2, 2, 'region_imputed');
INSERT INTO public.mdcore_run_results VALUES
	('20261221_153328_d80e4549', 'profile', 1, 'profile', 'missing', NULL, 6, NULL, '{"rows": 20, "complete_rows": 14, "missing": 6, "columns": [{"name": "id", "dtype": "Int32", "role": "identifier", "reason": "is part of the key", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "x", "dtype": "Float64", "role": "number", "reason": "is numeric", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "amount", "dtype": "Decimal(precision=8, scale=2)", "role": "number", "reason": "is numeric", "missing": 4, "missing_share": 0.2, "influx": 0.16216216216216217, "outflux": 0.3333333333333333}, {"name": "region", "dtype": "String", "role": "category", "reason": "is text that repeats", "missing": 2, "missing_share": 0.1, "influx": 0.08108108108108109, "outflux": 0.6666666666666666}], "rows_by_gaps": [14, 6], "patterns": {"kind": "general", "count": 3, "most_common": [{"missing": [], "rows": 14}, {"missing": ["amount"], "rows": 4}, {"missing": ["region"], "rows": 2}], "order": null, "never_together": []}, "little": {"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}, "events": []}'),
	('20261221_153328_d80e4549', 'profile', 2, 'test', 'little', NULL, 0.0023409253918084327, NULL, '{"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}'),
	('20261221_153328_d80e4549', 'profile', 3, 'check', 'has_rows', NULL, 20, true, '{"name": "has_rows", "column": null, "passed": true, "severity": "fail", "message": "The source has rows.", "expectation": "expect_table_row_count_to_be_between", "observed": 20.0}'),
	('20261221_153328_d80e4549', 'profile', 4, 'check', 'key_is_unique', NULL, 0, true, '{"name": "key_is_unique", "column": null, "passed": true, "severity": "fail", "message": "The key (id) is unique.", "expectation": "expect_column_values_to_be_unique", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 1, 'check', 'row_count', NULL, 0, true, '{"name": "row_count", "column": null, "passed": true, "severity": "fail", "message": "Each completed table has the source''s 20 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 2, 'check', 'long_row_count', NULL, 0, true, '{"name": "long_row_count", "column": null, "passed": true, "severity": "fail", "message": "The long table has 40 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 3, 'check', 'flags', NULL, 0, true, '{"name": "flags", "column": null, "passed": true, "severity": "fail", "message": "The long table flags as many cells as were filled.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 4, 'check', 'observed_unchanged', NULL, 0, true, '{"name": "observed_unchanged", "column": null, "passed": true, "severity": "fail", "message": "No observed cell changed.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 5, 'check', 'no_gap_left', NULL, 0, true, '{"name": "no_gap_left", "column": null, "passed": true, "severity": "fail", "message": "No gap is left without a reason.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 6, 'check', 'fills_valid', 'amount', 0, true, '{"name": "fills_valid", "column": "amount", "passed": true, "severity": "fail", "message": "Every fill of amount is finite and inside its bounds.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'check', 7, 'check', 'fills_valid', 'region', 0, true, '{"name": "fills_valid", "column": "region", "passed": true, "severity": "fail", "message": "Every fill of region is a level that was observed.", "expectation": "expect_column_values_to_be_in_set", "observed": 0.0}'),
	('20261221_153328_d80e4549', 'analyse', 1, 'test', 'bhep', NULL, 0.295, NULL, '{"columns": ["x", "amount"], "basis": "complete_rows", "statistic": 0.34914676823200885, "p_value": 0.295, "beta": 1.0, "rows": 16, "sampled": false, "simulations": 1999, "reason": null}'),
	('20261221_153328_d80e4549', 'analyse', 2, 'estimate', 'mean', 'x', 2.825, NULL, '{"term": "x", "estimate": 2.825, "std_error": 0.3708542769563836, "df": 17.272727272727273, "p_value": 6.378154542057738e-07, "low": 2.0435059098257016, "high": 3.606494090174299, "fmi": 0.09865470852017937, "within": 0.1375328947368421, "between": 0.0, "riv": 0.0, "lambda": 0.0, "reason": null}'),
	('20261221_153328_d80e4549', 'analyse', 3, 'estimate', 'mean', 'amount', 28.4875, NULL, '{"term": "amount", "estimate": 28.4875, "std_error": 2.432434006785882, "df": 16.80543162518849, "p_value": 1.666798418143948e-09, "low": 23.35098297081634, "high": 33.62401702918366, "fmi": 0.11921578428588836, "within": 5.79673519736842, "between": 0.07999999999999943, "riv": 0.02070130787662619, "lambda": 0.02028145522777011, "reason": null}'),
	('20261221_153328_d80e4549', 'analyse', 4, 'estimate', 'amount ~ x', 'Intercept', 17.079391891891888, NULL, '{"term": "Intercept", "estimate": 17.079391891891888, "std_error": 4.007497276243403, "df": 14.760742108748968, "p_value": 0.0007057529876265047, "low": 8.52553886373681, "high": 25.633244920046966, "fmi": 0.16013764833565028, "within": 15.19984050474476, "between": 0.5734626095690224, "riv": 0.056592298720833066, "lambda": 0.05356115011376357, "reason": null}'),
	('20261221_153328_d80e4549', 'analyse', 5, 'estimate', 'amount ~ x', 'x', 4.038268356852429, NULL, '{"term": "x", "estimate": 4.038268356852429, "std_error": 1.215359599699, "df": 15.61662026486718, "p_value": 0.004428231573691551, "low": 1.4566709973181111, "high": 6.619865716386746, "fmi": 0.13299505502043013, "within": 1.434793203987706, "between": 0.028203835061871522, "riv": 0.029485609825323496, "lambda": 0.02864110925292722, "reason": null}'),
	('20261221_153329_87bdd208', 'profile', 1, 'profile', 'missing', NULL, 6, NULL, '{"rows": 20, "complete_rows": 14, "missing": 6, "columns": [{"name": "id", "dtype": "Int32", "role": "identifier", "reason": "is part of the key", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "x", "dtype": "Float64", "role": "number", "reason": "is numeric", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "amount", "dtype": "Decimal(precision=8, scale=2)", "role": "number", "reason": "is numeric", "missing": 4, "missing_share": 0.2, "influx": 0.16216216216216217, "outflux": 0.3333333333333333}, {"name": "region", "dtype": "String", "role": "category", "reason": "is text that repeats", "missing": 2, "missing_share": 0.1, "influx": 0.08108108108108109, "outflux": 0.6666666666666666}], "rows_by_gaps": [14, 6], "patterns": {"kind": "general", "count": 3, "most_common": [{"missing": [], "rows": 14}, {"missing": ["amount"], "rows": 4}, {"missing": ["region"], "rows": 2}], "order": null, "never_together": []}, "little": {"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}, "events": []}'),
	('20261221_153329_87bdd208', 'profile', 2, 'test', 'little', NULL, 0.0023409253918084327, NULL, '{"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}'),
	('20261221_153329_87bdd208', 'profile', 3, 'check', 'has_rows', NULL, 20, true, '{"name": "has_rows", "column": null, "passed": true, "severity": "fail", "message": "The source has rows.", "expectation": "expect_table_row_count_to_be_between", "observed": 20.0}'),
	('20261221_153329_87bdd208', 'profile', 4, 'check', 'key_is_unique', NULL, 0, true, '{"name": "key_is_unique", "column": null, "passed": true, "severity": "fail", "message": "The key (id) is unique.", "expectation": "expect_column_values_to_be_unique", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 1, 'check', 'row_count', NULL, 0, true, '{"name": "row_count", "column": null, "passed": true, "severity": "fail", "message": "Each completed table has the source''s 20 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 2, 'check', 'long_row_count', NULL, 0, true, '{"name": "long_row_count", "column": null, "passed": true, "severity": "fail", "message": "The long table has 40 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 3, 'check', 'flags', NULL, 0, true, '{"name": "flags", "column": null, "passed": true, "severity": "fail", "message": "The long table flags as many cells as were filled.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 4, 'check', 'observed_unchanged', NULL, 0, true, '{"name": "observed_unchanged", "column": null, "passed": true, "severity": "fail", "message": "No observed cell changed.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 5, 'check', 'no_gap_left', NULL, 0, true, '{"name": "no_gap_left", "column": null, "passed": true, "severity": "fail", "message": "No gap is left without a reason.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 6, 'check', 'fills_valid', 'amount', 0, true, '{"name": "fills_valid", "column": "amount", "passed": true, "severity": "fail", "message": "Every fill of amount is finite and inside its bounds.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'check', 7, 'check', 'fills_valid', 'region', 0, true, '{"name": "fills_valid", "column": "region", "passed": true, "severity": "fail", "message": "Every fill of region is a level that was observed.", "expectation": "expect_column_values_to_be_in_set", "observed": 0.0}'),
	('20261221_153329_87bdd208', 'analyse', 1, 'test', 'bhep', NULL, 0.3065, NULL, '{"columns": ["x", "amount"], "basis": "complete_rows", "statistic": 0.34914676823200885, "p_value": 0.3065, "beta": 1.0, "rows": 16, "sampled": false, "simulations": 1999, "reason": null}'),
	('20261221_153329_87bdd208', 'analyse', 2, 'estimate', 'mean', 'x', 2.825, NULL, '{"term": "x", "estimate": 2.825, "std_error": 0.3708542769563836, "df": 17.272727272727273, "p_value": 6.378154542057738e-07, "low": 2.0435059098257016, "high": 3.606494090174299, "fmi": 0.09865470852017937, "within": 0.1375328947368421, "between": 0.0, "riv": 0.0, "lambda": 0.0, "reason": null}'),
	('20261221_153329_87bdd208', 'analyse', 3, 'estimate', 'mean', 'amount', 25.90625, NULL, '{"term": "amount", "estimate": 25.90625, "std_error": 2.4529449104194394, "df": 16.96923789884181, "p_value": 7.042611370004896e-09, "low": 20.73027385453336, "high": 31.08222614546664, "fmi": 0.11293023845186435, "within": 5.931509046052631, "between": 0.05695312499999952, "riv": 0.014402690249094708, "lambda": 0.014198198001188276, "reason": null}'),
	('20261221_153329_87bdd208', 'analyse', 4, 'estimate', 'amount ~ x', 'Intercept', 8.314189189189182, NULL, '{"term": "Intercept", "estimate": 8.314189189189182, "std_error": 1.8007832596788407, "df": 8.107482216660207, "p_value": 0.0016578153485671129, "low": 4.171138576061504, "high": 12.45723980231686, "fmi": 0.354630706683758, "within": 2.5523985075798716, "between": 0.46028122717311926, "riv": 0.2704992338419449, "lambda": 0.21290782917197418, "reason": null}'),
	('20261221_153329_87bdd208', 'analyse', 5, 'estimate', 'amount ~ x', 'x', 6.227278163118872, NULL, '{"term": "x", "estimate": 6.227278163118872, "std_error": 0.5265814880969121, "df": 11.38215497789969, "p_value": 9.664962719456511e-08, "low": 5.073010146228823, "high": 7.381546180008922, "fmi": 0.2519340997729889, "within": 0.24093437239692003, "between": 0.024235794139625504, "riv": 0.1508862801424965, "lambda": 0.13110442164956085, "reason": null}');
INSERT INTO public.mdcore_runs VALUES
	('20261221_153328_d80e4549', 'orders', 'published', 'job nightly', '2026-12-21 15:33:28.622838', '2026-12-21 15:33:28.998482', '2026-12-21 15:33:28.998466', NULL, 'postgresql://db/shop public.orders', '9ef689ba78354d4d04a53a4be69761c0', 20, '{"name":"nightly","source":{"url":"postgresql://postgres@db/shop","table":"orders","key":["id"]},"destination":{"layout":"compact"},"impute":{"method":"hotdeck","m":2,"seed":1},"analyses":["amount ~ x"]}', 'a6c828f3baafc981ec5d892fd3208109', 'hotdeck', 'It was asked for.', 1, 2, '{"options": {"method": "hotdeck", "m": 2, "seed": 1, "sweeps": null, "donors": 5, "burn_in": null, "thin": 100, "chains": 1, "ridge": null, "tolerance": 1e-06, "max_iterations": 2000, "deck": "random", "classes": [], "order_by": []}, "settings": {}, "converged": true}', '{"columns": [{"name": "id", "dtype": "Int32", "dtype_arguments": {}, "sql_type": "integer", "form": "plain", "as_text": false}, {"name": "x", "dtype": "Float64", "dtype_arguments": {}, "sql_type": "double precision", "form": "plain", "as_text": false}, {"name": "amount", "dtype": "Decimal", "dtype_arguments": {"precision": 8, "scale": 2}, "sql_type": "numeric(8,2)", "form": "plain", "as_text": false}, {"name": "region", "dtype": "String", "dtype_arguments": {}, "sql_type": "character varying(10)", "form": "plain", "as_text": false}], "rows": 20, "row_column": "_row", "imp_column": "_imp", "run_column": "_run_id", "flag_columns": ["id_imputed", "x_imputed", "amount_imputed", "region_imputed"], "kind": "compact", "m": 2, "filled": ["amount", "region"]}', '{"python": "3.11.7", "mdcore": "0.1.0", "numpy": "2.4.6", "numba": "0.68.1", "polars": "2.2.0", "scipy": "1.17.1", "scikit-learn": "1.9.1", "great-expectations": "1.25.0"}', 1, NULL, '/data/mdcore-reports/orders_20261221_153328_d80e4549.html'),
	('20261221_153329_87bdd208', 'orders', 'published', 'job nightly', '2026-12-21 15:33:29.268644', '2026-12-21 15:33:29.686524', '2026-12-21 15:33:29.686506', NULL, 'postgresql://db/shop public.orders', '9ef689ba78354d4d04a53a4be69761c0', 20, '{"name":"nightly","source":{"url":"postgresql://postgres@db/shop","table":"orders","key":["id"]},"impute":{"method":"mice","m":2,"seed":2},"analyses":["amount ~ x"]}', '404a9ac07baefa7bebf9ab64be56e950', 'mice', 'It was asked for.', 2, 2, '{"options": {"method": "mice", "m": 2, "seed": 2, "sweeps": null, "donors": 5, "burn_in": null, "thin": 100, "chains": 1, "ridge": null, "tolerance": 1e-06, "max_iterations": 2000, "deck": "random", "classes": [], "order_by": []}, "settings": {"sweeps": 10}, "converged": true}', '{"columns": [{"name": "id", "dtype": "Int32", "dtype_arguments": {}, "sql_type": "integer", "form": "plain", "as_text": false}, {"name": "x", "dtype": "Float64", "dtype_arguments": {}, "sql_type": "double precision", "form": "plain", "as_text": false}, {"name": "amount", "dtype": "Decimal", "dtype_arguments": {"precision": 8, "scale": 2}, "sql_type": "numeric(8,2)", "form": "plain", "as_text": false}, {"name": "region", "dtype": "String", "dtype_arguments": {}, "sql_type": "character varying(10)", "form": "plain", "as_text": false}], "rows": 20, "row_column": "_row", "imp_column": "_imp", "run_column": "_run_id", "flag_columns": ["id_imputed", "x_imputed", "amount_imputed", "region_imputed"], "kind": "tables", "m": 2, "filled": ["amount", "region"]}', '{"python": "3.11.7", "mdcore": "0.1.0", "numpy": "2.4.6", "numba": "0.68.1", "polars": "2.2.0", "scipy": "1.17.1", "scikit-learn": "1.9.1", "great-expectations": "1.25.0"}', 1, NULL, '/data/mdcore-reports/orders_20261221_153329_87bdd208.html');
INSERT INTO public.orders VALUES
	(1, 3.5, 29.75, 'south'),
	(2, 1.25, 10.75, 'west'),
	(3, 4.75, 40.50, 'north'),
	(4, 2.5, 21.50, 'south'),
	(5, 0.25, NULL, 'west'),
	(6, 3.75, 32.25, 'north'),
	(7, 1.5, 13.25, NULL),
	(8, 5, 40.25, 'west'),
	(9, 2.75, 24.00, 'north'),
	(10, 0.5, NULL, 'south'),
	(11, 4, 32.00, 'west'),
	(12, 1.75, 15.75, 'north'),
	(13, 5.25, 42.75, 'south'),
	(14, 3, 26.50, NULL),
	(15, 0.75, NULL, 'north'),
	(16, 4.25, 34.50, 'south'),
	(17, 2, 18.25, 'west'),
	(18, 5.5, 45.25, 'north'),
	(19, 3.25, 26.25, 'south'),
	(20, 1, NULL, 'west');
CREATE UNIQUE INDEX r20261221_153328_d80e4549_fills_ix ON _mdcore_store.r20261221_153328_d80e4549_fills USING btree (_imp, _row);
CREATE UNIQUE INDEX r20261221_153328_d80e4549_imps_ix ON _mdcore_store.r20261221_153328_d80e4549_imps USING btree (imp);
CREATE UNIQUE INDEX r20261221_153328_d80e4549_snapshot_ix ON _mdcore_store.r20261221_153328_d80e4549_snapshot USING btree (_row);
CREATE UNIQUE INDEX r20261221_153329_87bdd208_fills_ix ON _mdcore_store.r20261221_153329_87bdd208_fills USING btree (_imp, _row);
CREATE UNIQUE INDEX r20261221_153329_87bdd208_imps_ix ON _mdcore_store.r20261221_153329_87bdd208_imps USING btree (imp);
CREATE UNIQUE INDEX r20261221_153329_87bdd208_snapshot_ix ON _mdcore_store.r20261221_153329_87bdd208_snapshot USING btree (_row);
