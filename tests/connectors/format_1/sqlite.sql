-- Two runs stored in format 1. Never regenerate this: later versions must open it as it is.
BEGIN TRANSACTION;
CREATE TABLE "_mdcore_store_r20261221_153318_8b8fa3da_donors" (
	"_imp" BIGINT, 
	"_row" BIGINT, 
	"position" BIGINT, 
	"donor_row" BIGINT
);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,5,3,13);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,10,3,7);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,15,3,14);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,20,3,1);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,5,3,19);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,10,3,8);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,15,3,7);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,20,3,3);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,7,4,1);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(1,14,4,17);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,7,4,5);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_donors" VALUES(2,14,4,17);
CREATE TABLE "_mdcore_store_r20261221_153318_8b8fa3da_fills" (
	"_imp" BIGINT, 
	"_row" , 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,5,42.75,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,7,NULL,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,10,13.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,14,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,15,26.5,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(1,20,29.75,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,5,26.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,7,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,10,40.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,14,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,15,13.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_fills" VALUES(2,20,40.5,NULL);
CREATE TABLE "_mdcore_store_r20261221_153318_8b8fa3da_imps" (
	"imp" BIGINT, 
	"run_id" VARCHAR(32)
);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_imps" VALUES(1,'20261221_153318_8b8fa3da');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_imps" VALUES(2,'20261221_153318_8b8fa3da');
CREATE TABLE "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" (
	"_row" , 
	"id" INTEGER, 
	"x" DOUBLE PRECISION, 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(1,1,3.5,29.75,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(2,2,1.25,10.75,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(3,3,4.75,40.5,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(4,4,2.5,21.5,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(5,5,0.25,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(6,6,3.75,32.25,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(7,7,1.5,13.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(8,8,5.0,40.25,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(9,9,2.75,24,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(10,10,0.5,NULL,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(11,11,4.0,32,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(12,12,1.75,15.75,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(13,13,5.25,42.75,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(14,14,3.0,26.5,NULL);
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(15,15,0.75,NULL,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(16,16,4.25,34.5,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(17,17,2.0,18.25,'west');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(18,18,5.5,45.25,'north');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(19,19,3.25,26.25,'south');
INSERT INTO "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" VALUES(20,20,1.0,NULL,'west');
CREATE TABLE "_mdcore_store_r20261221_153326_3add34bb_fills" (
	"_imp" BIGINT, 
	"_row" , 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,5,18.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,7,NULL,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,10,10.75,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,14,NULL,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,15,21.5,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(1,20,10.75,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,5,13.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,7,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,10,18.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,14,NULL,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,15,18.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_fills" VALUES(2,20,18.25,NULL);
CREATE TABLE "_mdcore_store_r20261221_153326_3add34bb_imp_1" (
	"_row" , 
	"id" INTEGER, 
	"x" DOUBLE PRECISION, 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(1,1,3.5,29.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(2,2,1.25,10.75,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(3,3,4.75,40.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(4,4,2.5,21.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(5,5,0.25,18.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(6,6,3.75,32.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(7,7,1.5,13.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(8,8,5.0,40.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(9,9,2.75,24,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(10,10,0.5,10.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(11,11,4.0,32,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(12,12,1.75,15.75,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(13,13,5.25,42.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(14,14,3.0,26.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(15,15,0.75,21.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(16,16,4.25,34.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(17,17,2.0,18.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(18,18,5.5,45.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(19,19,3.25,26.25,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_1" VALUES(20,20,1.0,10.75,'west');
CREATE TABLE "_mdcore_store_r20261221_153326_3add34bb_imp_2" (
	"_row" , 
	"id" INTEGER, 
	"x" DOUBLE PRECISION, 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(1,1,3.5,29.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(2,2,1.25,10.75,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(3,3,4.75,40.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(4,4,2.5,21.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(5,5,0.25,13.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(6,6,3.75,32.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(7,7,1.5,13.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(8,8,5.0,40.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(9,9,2.75,24,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(10,10,0.5,18.25,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(11,11,4.0,32,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(12,12,1.75,15.75,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(13,13,5.25,42.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(14,14,3.0,26.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(15,15,0.75,18.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(16,16,4.25,34.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(17,17,2.0,18.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(18,18,5.5,45.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(19,19,3.25,26.25,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imp_2" VALUES(20,20,1.0,18.25,'west');
CREATE TABLE "_mdcore_store_r20261221_153326_3add34bb_imps" (
	"imp" BIGINT, 
	"run_id" VARCHAR(32)
);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imps" VALUES(1,'20261221_153326_3add34bb');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_imps" VALUES(2,'20261221_153326_3add34bb');
CREATE TABLE "_mdcore_store_r20261221_153326_3add34bb_snapshot" (
	"_row" , 
	"id" INTEGER, 
	"x" DOUBLE PRECISION, 
	"amount" DECIMAL(8,2), 
	"region" VARCHAR(10)
);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(1,1,3.5,29.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(2,2,1.25,10.75,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(3,3,4.75,40.5,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(4,4,2.5,21.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(5,5,0.25,NULL,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(6,6,3.75,32.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(7,7,1.5,13.25,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(8,8,5.0,40.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(9,9,2.75,24,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(10,10,0.5,NULL,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(11,11,4.0,32,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(12,12,1.75,15.75,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(13,13,5.25,42.75,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(14,14,3.0,26.5,NULL);
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(15,15,0.75,NULL,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(16,16,4.25,34.5,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(17,17,2.0,18.25,'west');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(18,18,5.5,45.25,'north');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(19,19,3.25,26.25,'south');
INSERT INTO "_mdcore_store_r20261221_153326_3add34bb_snapshot" VALUES(20,20,1.0,NULL,'west');
CREATE TABLE "mdcore_format" (
	"format_version" BIGINT
);
INSERT INTO "mdcore_format" VALUES(1);
CREATE TABLE "mdcore_run_columns" (
	"run_id" VARCHAR(64), 
	"position" BIGINT, 
	"column_name" TEXT, 
	"sql_type" TEXT, 
	"role" VARCHAR(64), 
	"reason" TEXT, 
	"model" VARCHAR(64), 
	"missing" BIGINT, 
	"filled" BIGINT, 
	"flag_column" TEXT
);
INSERT INTO "mdcore_run_columns" VALUES('20261221_153318_8b8fa3da',1,'id','INTEGER','identifier','is part of the key',NULL,0,0,'id_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153318_8b8fa3da',2,'x','DOUBLE PRECISION','number','is numeric',NULL,0,0,'x_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153318_8b8fa3da',3,'amount','DECIMAL(8,2)','number','is numeric','random',4,4,'amount_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153318_8b8fa3da',4,'region','VARCHAR(10)','category','is text that repeats','random',2,2,'region_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153326_3add34bb',1,'id','INTEGER','identifier','is part of the key',NULL,0,0,'id_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153326_3add34bb',2,'x','DOUBLE PRECISION','number','is numeric',NULL,0,0,'x_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153326_3add34bb',3,'amount','DECIMAL(8,2)','number','is numeric','pmm',4,4,'amount_imputed');
INSERT INTO "mdcore_run_columns" VALUES('20261221_153326_3add34bb',4,'region','VARCHAR(10)','category','is text that repeats','multinomial',2,2,'region_imputed');
CREATE TABLE "mdcore_run_events" (
	"run_id" VARCHAR(64), 
	"step" VARCHAR(64), 
	"position" BIGINT, 
	"code" VARCHAR(64), 
	"severity" VARCHAR(64), 
	"column_name" TEXT, 
	"message" TEXT
);
CREATE TABLE "mdcore_run_results" (
	"run_id" VARCHAR(64), 
	"step" VARCHAR(64), 
	"position" BIGINT, 
	"kind" VARCHAR(64), 
	"name" TEXT, 
	"term" TEXT, 
	"value" DOUBLE, 
	"passed" BOOLEAN, 
	"detail" TEXT
);
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','profile',1,'profile','missing',NULL,6.0,NULL,'{"rows": 20, "complete_rows": 14, "missing": 6, "columns": [{"name": "id", "dtype": "Int64", "role": "identifier", "reason": "is part of the key", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "x", "dtype": "Float64", "role": "number", "reason": "is numeric", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "amount", "dtype": "Decimal(precision=8, scale=2)", "role": "number", "reason": "is numeric", "missing": 4, "missing_share": 0.2, "influx": 0.16216216216216217, "outflux": 0.3333333333333333}, {"name": "region", "dtype": "String", "role": "category", "reason": "is text that repeats", "missing": 2, "missing_share": 0.1, "influx": 0.08108108108108109, "outflux": 0.6666666666666666}], "rows_by_gaps": [14, 6], "patterns": {"kind": "general", "count": 3, "most_common": [{"missing": [], "rows": 14}, {"missing": ["amount"], "rows": 4}, {"missing": ["region"], "rows": 2}], "order": null, "never_together": []}, "little": {"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}, "events": []}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','profile',2,'test','little',NULL,2.34092539180843269702e-03,NULL,'{"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','profile',3,'check','has_rows',NULL,20.0,1,'{"name": "has_rows", "column": null, "passed": true, "severity": "fail", "message": "The source has rows.", "expectation": "expect_table_row_count_to_be_between", "observed": 20.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','profile',4,'check','key_is_unique',NULL,0.0,1,'{"name": "key_is_unique", "column": null, "passed": true, "severity": "fail", "message": "The key (id) is unique.", "expectation": "expect_column_values_to_be_unique", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',1,'check','row_count',NULL,0.0,1,'{"name": "row_count", "column": null, "passed": true, "severity": "fail", "message": "Each completed table has the source''s 20 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',2,'check','long_row_count',NULL,0.0,1,'{"name": "long_row_count", "column": null, "passed": true, "severity": "fail", "message": "The long table has 40 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',3,'check','flags',NULL,0.0,1,'{"name": "flags", "column": null, "passed": true, "severity": "fail", "message": "The long table flags as many cells as were filled.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',4,'check','observed_unchanged',NULL,0.0,1,'{"name": "observed_unchanged", "column": null, "passed": true, "severity": "fail", "message": "No observed cell changed.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',5,'check','no_gap_left',NULL,0.0,1,'{"name": "no_gap_left", "column": null, "passed": true, "severity": "fail", "message": "No gap is left without a reason.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',6,'check','fills_valid','amount',0.0,1,'{"name": "fills_valid", "column": "amount", "passed": true, "severity": "fail", "message": "Every fill of amount is finite and inside its bounds.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','check',7,'check','fills_valid','region',0.0,1,'{"name": "fills_valid", "column": "region", "passed": true, "severity": "fail", "message": "Every fill of region is a level that was observed.", "expectation": "expect_column_values_to_be_in_set", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','analyse',1,'test','bhep',NULL,0.295,NULL,'{"columns": ["x", "amount"], "basis": "complete_rows", "statistic": 0.34914676823200885, "p_value": 0.295, "beta": 1.0, "rows": 16, "sampled": false, "simulations": 1999, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','analyse',2,'estimate','mean','x',2.825,NULL,'{"term": "x", "estimate": 2.825, "std_error": 0.3708542769563836, "df": 17.272727272727273, "p_value": 6.378154542057738e-07, "low": 2.0435059098257016, "high": 3.606494090174299, "fmi": 0.09865470852017937, "within": 0.1375328947368421, "between": 0.0, "riv": 0.0, "lambda": 0.0, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','analyse',3,'estimate','mean','amount',28.4875,NULL,'{"term": "amount", "estimate": 28.4875, "std_error": 2.432434006785882, "df": 16.80543162518849, "p_value": 1.666798418143948e-09, "low": 23.35098297081634, "high": 33.62401702918366, "fmi": 0.11921578428588836, "within": 5.79673519736842, "between": 0.07999999999999943, "riv": 0.02070130787662619, "lambda": 0.02028145522777011, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','analyse',4,'estimate','amount ~ x','Intercept',1.7079391891891887667e+01,NULL,'{"term": "Intercept", "estimate": 17.079391891891888, "std_error": 4.007497276243403, "df": 14.760742108748968, "p_value": 0.0007057529876265047, "low": 8.52553886373681, "high": 25.633244920046966, "fmi": 0.16013764833565028, "within": 15.19984050474476, "between": 0.5734626095690224, "riv": 0.056592298720833066, "lambda": 0.05356115011376357, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153318_8b8fa3da','analyse',5,'estimate','amount ~ x','x',4.0382683568524289086e+00,NULL,'{"term": "x", "estimate": 4.038268356852429, "std_error": 1.215359599699, "df": 15.61662026486718, "p_value": 0.004428231573691551, "low": 1.4566709973181111, "high": 6.619865716386746, "fmi": 0.13299505502043013, "within": 1.434793203987706, "between": 0.028203835061871522, "riv": 0.029485609825323496, "lambda": 0.02864110925292722, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','profile',1,'profile','missing',NULL,6.0,NULL,'{"rows": 20, "complete_rows": 14, "missing": 6, "columns": [{"name": "id", "dtype": "Int64", "role": "identifier", "reason": "is part of the key", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "x", "dtype": "Float64", "role": "number", "reason": "is numeric", "missing": 0, "missing_share": 0.0, "influx": 0.0, "outflux": 1.0}, {"name": "amount", "dtype": "Decimal(precision=8, scale=2)", "role": "number", "reason": "is numeric", "missing": 4, "missing_share": 0.2, "influx": 0.16216216216216217, "outflux": 0.3333333333333333}, {"name": "region", "dtype": "String", "role": "category", "reason": "is text that repeats", "missing": 2, "missing_share": 0.1, "influx": 0.08108108108108109, "outflux": 0.6666666666666666}], "rows_by_gaps": [14, 6], "patterns": {"kind": "general", "count": 3, "most_common": [{"missing": [], "rows": 14}, {"missing": ["amount"], "rows": 4}, {"missing": ["region"], "rows": 2}], "order": null, "never_together": []}, "little": {"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}, "events": []}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','profile',2,'test','little',NULL,2.34092539180843269702e-03,NULL,'{"columns": ["x", "amount"], "statistic": 9.260942358287451, "df": 1, "p_value": 0.0023409253918084327, "effect_size": 0.6426874185125865, "patterns": 2, "left_out": [], "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','profile',3,'check','has_rows',NULL,20.0,1,'{"name": "has_rows", "column": null, "passed": true, "severity": "fail", "message": "The source has rows.", "expectation": "expect_table_row_count_to_be_between", "observed": 20.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','profile',4,'check','key_is_unique',NULL,0.0,1,'{"name": "key_is_unique", "column": null, "passed": true, "severity": "fail", "message": "The key (id) is unique.", "expectation": "expect_column_values_to_be_unique", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',1,'check','row_count',NULL,0.0,1,'{"name": "row_count", "column": null, "passed": true, "severity": "fail", "message": "Each completed table has the source''s 20 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',2,'check','long_row_count',NULL,0.0,1,'{"name": "long_row_count", "column": null, "passed": true, "severity": "fail", "message": "The long table has 40 rows.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',3,'check','flags',NULL,0.0,1,'{"name": "flags", "column": null, "passed": true, "severity": "fail", "message": "The long table flags as many cells as were filled.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',4,'check','observed_unchanged',NULL,0.0,1,'{"name": "observed_unchanged", "column": null, "passed": true, "severity": "fail", "message": "No observed cell changed.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',5,'check','no_gap_left',NULL,0.0,1,'{"name": "no_gap_left", "column": null, "passed": true, "severity": "fail", "message": "No gap is left without a reason.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',6,'check','fills_valid','amount',0.0,1,'{"name": "fills_valid", "column": "amount", "passed": true, "severity": "fail", "message": "Every fill of amount is finite and inside its bounds.", "expectation": "expect_column_values_to_be_between", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','check',7,'check','fills_valid','region',0.0,1,'{"name": "fills_valid", "column": "region", "passed": true, "severity": "fail", "message": "Every fill of region is a level that was observed.", "expectation": "expect_column_values_to_be_in_set", "observed": 0.0}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','analyse',1,'test','bhep',NULL,0.3065,NULL,'{"columns": ["x", "amount"], "basis": "complete_rows", "statistic": 0.34914676823200885, "p_value": 0.3065, "beta": 1.0, "rows": 16, "sampled": false, "simulations": 1999, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','analyse',2,'estimate','mean','x',2.825,NULL,'{"term": "x", "estimate": 2.825, "std_error": 0.3708542769563836, "df": 17.272727272727273, "p_value": 6.378154542057738e-07, "low": 2.0435059098257016, "high": 3.606494090174299, "fmi": 0.09865470852017937, "within": 0.1375328947368421, "between": 0.0, "riv": 0.0, "lambda": 0.0, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','analyse',3,'estimate','mean','amount',25.90625,NULL,'{"term": "amount", "estimate": 25.90625, "std_error": 2.4529449104194394, "df": 16.96923789884181, "p_value": 7.042611370004896e-09, "low": 20.73027385453336, "high": 31.08222614546664, "fmi": 0.11293023845186435, "within": 5.931509046052631, "between": 0.05695312499999952, "riv": 0.014402690249094708, "lambda": 0.014198198001188276, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','analyse',4,'estimate','amount ~ x','Intercept',8.31418918918918237181e+00,NULL,'{"term": "Intercept", "estimate": 8.314189189189182, "std_error": 1.8007832596788407, "df": 8.107482216660207, "p_value": 0.0016578153485671129, "low": 4.171138576061504, "high": 12.45723980231686, "fmi": 0.354630706683758, "within": 2.5523985075798716, "between": 0.46028122717311926, "riv": 0.2704992338419449, "lambda": 0.21290782917197418, "reason": null}');
INSERT INTO "mdcore_run_results" VALUES('20261221_153326_3add34bb','analyse',5,'estimate','amount ~ x','x',6.2272781631188722784e+00,NULL,'{"term": "x", "estimate": 6.227278163118872, "std_error": 0.5265814880969121, "df": 11.38215497789969, "p_value": 9.664962719456511e-08, "low": 5.073010146228823, "high": 7.381546180008922, "fmi": 0.2519340997729889, "within": 0.24093437239692003, "between": 0.024235794139625504, "riv": 0.1508862801424965, "lambda": 0.13110442164956085, "reason": null}');
CREATE TABLE "mdcore_runs" (
	"run_id" VARCHAR(64), 
	"name" TEXT, 
	"status" VARCHAR(64), 
	"owner" TEXT, 
	"started_at" DATETIME, 
	"finished_at" DATETIME, 
	"published_at" DATETIME, 
	"pruned_at" DATETIME, 
	"source" TEXT, 
	"content_hash" VARCHAR(64), 
	"row_count" BIGINT, 
	"job" TEXT, 
	"job_hash" VARCHAR(64), 
	"method" VARCHAR(64), 
	"reason" TEXT, 
	"seed" BIGINT, 
	"m" BIGINT, 
	"plan" TEXT, 
	"layout" TEXT, 
	"versions" TEXT, 
	"format_version" BIGINT, 
	"error" TEXT, 
	"report" TEXT
);
INSERT INTO "mdcore_runs" VALUES('20261221_153318_8b8fa3da','orders','published','job nightly','2026-12-21 15:33:18.883806','2026-12-21 15:33:25.211566','2026-12-21 15:33:25.211544',NULL,'/data/shop.sqlite orders','bf2b6adea6566dc3a6f80f3baefdf904',20,'{"name":"nightly","source":{"url":"/data/shop.sqlite","table":"orders","key":["id"]},"destination":{"layout":"compact"},"impute":{"method":"hotdeck","m":2,"seed":1},"analyses":["amount ~ x"]}','4ded3c9c678faa94ad5f910eee4cfd9c','hotdeck','It was asked for.',1,2,'{"options": {"method": "hotdeck", "m": 2, "seed": 1, "sweeps": null, "donors": 5, "burn_in": null, "thin": 100, "chains": 1, "ridge": null, "tolerance": 1e-06, "max_iterations": 2000, "deck": "random", "classes": [], "order_by": []}, "settings": {}, "converged": true}','{"columns": [{"name": "id", "dtype": "Int64", "dtype_arguments": {}, "sql_type": "INTEGER", "form": "plain", "as_text": false}, {"name": "x", "dtype": "Float64", "dtype_arguments": {}, "sql_type": "DOUBLE PRECISION", "form": "plain", "as_text": false}, {"name": "amount", "dtype": "Decimal", "dtype_arguments": {"precision": 8, "scale": 2}, "sql_type": "DECIMAL(8,2)", "form": "plain", "as_text": false}, {"name": "region", "dtype": "String", "dtype_arguments": {}, "sql_type": "VARCHAR(10)", "form": "plain", "as_text": false}], "rows": 20, "row_column": "_row", "imp_column": "_imp", "run_column": "_run_id", "flag_columns": ["id_imputed", "x_imputed", "amount_imputed", "region_imputed"], "kind": "compact", "m": 2, "filled": ["amount", "region"]}','{"python": "3.11.7", "mdcore": "0.1.0", "numpy": "2.4.6", "numba": "0.68.1", "polars": "2.2.0", "scipy": "1.17.1", "scikit-learn": "1.9.1", "great-expectations": "1.25.0"}',1,NULL,'/data/mdcore-reports/orders_20261221_153318_8b8fa3da.html');
INSERT INTO "mdcore_runs" VALUES('20261221_153326_3add34bb','orders','published','job nightly','2026-12-21 15:33:27.075092','2026-12-21 15:33:27.918592','2026-12-21 15:33:27.918573',NULL,'/data/shop.sqlite orders','bf2b6adea6566dc3a6f80f3baefdf904',20,'{"name":"nightly","source":{"url":"/data/shop.sqlite","table":"orders","key":["id"]},"impute":{"method":"mice","m":2,"seed":2},"analyses":["amount ~ x"]}','738d8e342d27f4c055fac492d7b79696','mice','It was asked for.',2,2,'{"options": {"method": "mice", "m": 2, "seed": 2, "sweeps": null, "donors": 5, "burn_in": null, "thin": 100, "chains": 1, "ridge": null, "tolerance": 1e-06, "max_iterations": 2000, "deck": "random", "classes": [], "order_by": []}, "settings": {"sweeps": 10}, "converged": true}','{"columns": [{"name": "id", "dtype": "Int64", "dtype_arguments": {}, "sql_type": "INTEGER", "form": "plain", "as_text": false}, {"name": "x", "dtype": "Float64", "dtype_arguments": {}, "sql_type": "DOUBLE PRECISION", "form": "plain", "as_text": false}, {"name": "amount", "dtype": "Decimal", "dtype_arguments": {"precision": 8, "scale": 2}, "sql_type": "DECIMAL(8,2)", "form": "plain", "as_text": false}, {"name": "region", "dtype": "String", "dtype_arguments": {}, "sql_type": "VARCHAR(10)", "form": "plain", "as_text": false}], "rows": 20, "row_column": "_row", "imp_column": "_imp", "run_column": "_run_id", "flag_columns": ["id_imputed", "x_imputed", "amount_imputed", "region_imputed"], "kind": "tables", "m": 2, "filled": ["amount", "region"]}','{"python": "3.11.7", "mdcore": "0.1.0", "numpy": "2.4.6", "numba": "0.68.1", "polars": "2.2.0", "scipy": "1.17.1", "scikit-learn": "1.9.1", "great-expectations": "1.25.0"}',1,NULL,'/data/mdcore-reports/orders_20261221_153326_3add34bb.html');
CREATE TABLE "orders" ("id" INTEGER, "x" DOUBLE PRECISION, "amount" DECIMAL(8,2), "region" VARCHAR(10));
INSERT INTO "orders" VALUES(1,3.5,29.75,'south');
INSERT INTO "orders" VALUES(2,1.25,10.75,'west');
INSERT INTO "orders" VALUES(3,4.75,40.5,'north');
INSERT INTO "orders" VALUES(4,2.5,21.5,'south');
INSERT INTO "orders" VALUES(5,0.25,NULL,'west');
INSERT INTO "orders" VALUES(6,3.75,32.25,'north');
INSERT INTO "orders" VALUES(7,1.5,13.25,NULL);
INSERT INTO "orders" VALUES(8,5.0,40.25,'west');
INSERT INTO "orders" VALUES(9,2.75,24,'north');
INSERT INTO "orders" VALUES(10,0.5,NULL,'south');
INSERT INTO "orders" VALUES(11,4.0,32,'west');
INSERT INTO "orders" VALUES(12,1.75,15.75,'north');
INSERT INTO "orders" VALUES(13,5.25,42.75,'south');
INSERT INTO "orders" VALUES(14,3.0,26.5,NULL);
INSERT INTO "orders" VALUES(15,0.75,NULL,'north');
INSERT INTO "orders" VALUES(16,4.25,34.5,'south');
INSERT INTO "orders" VALUES(17,2.0,18.25,'west');
INSERT INTO "orders" VALUES(18,5.5,45.25,'north');
INSERT INTO "orders" VALUES(19,3.25,26.25,'south');
INSERT INTO "orders" VALUES(20,1.0,NULL,'west');
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153318_8b8fa3da_snapshot_ix" ON "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" ("_row");
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153318_8b8fa3da_imps_ix" ON "_mdcore_store_r20261221_153318_8b8fa3da_imps" ("imp");
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153318_8b8fa3da_fills_ix" ON "_mdcore_store_r20261221_153318_8b8fa3da_fills" ("_imp", "_row");
CREATE VIEW "_mdcore_store_r20261221_153318_8b8fa3da_imp_1" AS SELECT s."_row" AS "_row", s."id" AS "id", s."x" AS "x", coalesce(f."amount", s."amount") AS "amount", coalesce(f."region", s."region") AS "region" 
FROM "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" AS s LEFT OUTER JOIN "_mdcore_store_r20261221_153318_8b8fa3da_fills" AS f ON f."_row" = s."_row" AND f."_imp" = 1;
CREATE VIEW "_mdcore_store_r20261221_153318_8b8fa3da_imp_2" AS SELECT s."_row" AS "_row", s."id" AS "id", s."x" AS "x", coalesce(f."amount", s."amount") AS "amount", coalesce(f."region", s."region") AS "region" 
FROM "_mdcore_store_r20261221_153318_8b8fa3da_snapshot" AS s LEFT OUTER JOIN "_mdcore_store_r20261221_153318_8b8fa3da_fills" AS f ON f."_row" = s."_row" AND f."_imp" = 2;
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153326_3add34bb_snapshot_ix" ON "_mdcore_store_r20261221_153326_3add34bb_snapshot" ("_row");
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153326_3add34bb_imps_ix" ON "_mdcore_store_r20261221_153326_3add34bb_imps" ("imp");
CREATE UNIQUE INDEX "_mdcore_store_r20261221_153326_3add34bb_fills_ix" ON "_mdcore_store_r20261221_153326_3add34bb_fills" ("_imp", "_row");
CREATE VIEW "orders_imp_1" AS SELECT c."id", c."x", c."amount", c."region" 
FROM "_mdcore_store_r20261221_153326_3add34bb_imp_1" AS c;
CREATE VIEW "orders_imp_2" AS SELECT c."id", c."x", c."amount", c."region" 
FROM "_mdcore_store_r20261221_153326_3add34bb_imp_2" AS c;
CREATE VIEW "orders_imp_long" AS SELECT i."imp" AS "_imp", s."_row" AS "_row", i."run_id" AS "_run_id", s."id" AS "id", 0 AS "id_imputed", s."x" AS "x", 0 AS "x_imputed", coalesce(f."amount", s."amount") AS "amount", f."amount" IS NOT NULL AS "amount_imputed", coalesce(f."region", s."region") AS "region", f."region" IS NOT NULL AS "region_imputed" 
FROM "_mdcore_store_r20261221_153326_3add34bb_snapshot" AS s JOIN "_mdcore_store_r20261221_153326_3add34bb_imps" AS i ON 1 = 1 LEFT OUTER JOIN "_mdcore_store_r20261221_153326_3add34bb_fills" AS f ON f."_row" = s."_row" AND f."_imp" = i."imp";
COMMIT;
