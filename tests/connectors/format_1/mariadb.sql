-- Runs stored in format 1. Never regenerate this: later versions must open it as it is.
CREATE TABLE `_mdcore_store_r20261223_152317_01bad36a_donors` (
  `_imp` bigint(20) DEFAULT NULL,
  `_row` bigint(20) DEFAULT NULL,
  `position` bigint(20) DEFAULT NULL,
  `donor_row` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,5,3,9);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,10,3,9);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,15,3,9);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,20,3,18);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,5,3,2);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,10,3,12);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,15,3,17);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,20,3,2);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,7,4,18);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (1,14,4,15);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,7,4,10);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_donors` VALUES (2,14,4,17);
CREATE TABLE `_mdcore_store_r20261223_152317_01bad36a_fills` (
  `_imp` bigint(20) DEFAULT NULL,
  `_row` bigint(21),
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_01bad36a_fills_ix` (`_imp`,`_row`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,5,24.00,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,7,NULL,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,10,24.00,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,14,NULL,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,15,24.00,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (1,20,45.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,5,10.75,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,7,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,10,15.75,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,14,NULL,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,15,18.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_fills` VALUES (2,20,10.75,NULL);
CREATE TABLE `_mdcore_store_r20261223_152317_01bad36a_imps` (
  `imp` bigint(20) DEFAULT NULL,
  `run_id` varchar(32) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_01bad36a_imps_ix` (`imp`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_imps` VALUES (1,'20261223_152317_01bad36a');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_imps` VALUES (2,'20261223_152317_01bad36a');
CREATE TABLE `_mdcore_store_r20261223_152317_01bad36a_snapshot` (
  `_row` bigint(21) NOT NULL,
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_01bad36a_snapshot_ix` (`_row`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (1,1,3.5e0,29.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (2,2,1.25e0,10.75,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (3,3,4.75e0,40.50,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (4,4,2.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (5,5,0.25e0,NULL,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (6,6,3.75e0,32.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (7,7,1.5e0,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (8,8,5.0e0,40.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (9,9,2.75e0,24.00,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (10,10,0.5e0,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (11,11,4.0e0,32.00,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (12,12,1.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (13,13,5.25e0,42.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (14,14,3.0e0,26.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (15,15,0.75e0,NULL,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (16,16,4.25e0,34.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (17,17,2.0e0,18.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (18,18,5.5e0,45.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (19,19,3.25e0,26.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_01bad36a_snapshot` VALUES (20,20,1.0e0,NULL,'west');
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_donors` (
  `_imp` bigint(20) DEFAULT NULL,
  `_row` bigint(20) DEFAULT NULL,
  `position` bigint(20) DEFAULT NULL,
  `donor_row` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_fills` (
  `_imp` bigint(20) DEFAULT NULL,
  `_row` bigint(21),
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_751a396c_fills_ix` (`_imp`,`_row`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,5,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,7,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,10,21.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,14,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,15,15.75,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (1,20,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,5,21.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,7,NULL,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,10,21.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,14,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,15,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_fills` VALUES (2,20,10.75,NULL);
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_imp_1` (
  `_row` bigint(21) NOT NULL,
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (1,1,3.5e0,29.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (2,2,1.25e0,10.75,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (3,3,4.75e0,40.50,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (4,4,2.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (5,5,0.25e0,13.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (6,6,3.75e0,32.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (7,7,1.5e0,13.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (8,8,5.0e0,40.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (9,9,2.75e0,24.00,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (10,10,0.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (11,11,4.0e0,32.00,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (12,12,1.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (13,13,5.25e0,42.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (14,14,3.0e0,26.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (15,15,0.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (16,16,4.25e0,34.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (17,17,2.0e0,18.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (18,18,5.5e0,45.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (19,19,3.25e0,26.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_1` VALUES (20,20,1.0e0,13.25,'west');
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_imp_2` (
  `_row` bigint(21) NOT NULL,
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (1,1,3.5e0,29.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (2,2,1.25e0,10.75,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (3,3,4.75e0,40.50,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (4,4,2.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (5,5,0.25e0,21.50,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (6,6,3.75e0,32.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (7,7,1.5e0,13.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (8,8,5.0e0,40.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (9,9,2.75e0,24.00,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (10,10,0.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (11,11,4.0e0,32.00,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (12,12,1.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (13,13,5.25e0,42.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (14,14,3.0e0,26.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (15,15,0.75e0,13.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (16,16,4.25e0,34.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (17,17,2.0e0,18.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (18,18,5.5e0,45.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (19,19,3.25e0,26.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imp_2` VALUES (20,20,1.0e0,10.75,'west');
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_imps` (
  `imp` bigint(20) DEFAULT NULL,
  `run_id` varchar(32) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_751a396c_imps_ix` (`imp`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imps` VALUES (1,'20261223_152317_751a396c');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_imps` VALUES (2,'20261223_152317_751a396c');
CREATE TABLE `_mdcore_store_r20261223_152317_751a396c_snapshot` (
  `_row` bigint(21) NOT NULL,
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_751a396c_snapshot_ix` (`_row`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (1,1,3.5e0,29.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (2,2,1.25e0,10.75,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (3,3,4.75e0,40.50,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (4,4,2.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (5,5,0.25e0,NULL,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (6,6,3.75e0,32.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (7,7,1.5e0,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (8,8,5.0e0,40.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (9,9,2.75e0,24.00,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (10,10,0.5e0,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (11,11,4.0e0,32.00,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (12,12,1.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (13,13,5.25e0,42.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (14,14,3.0e0,26.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (15,15,0.75e0,NULL,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (16,16,4.25e0,34.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (17,17,2.0e0,18.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (18,18,5.5e0,45.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (19,19,3.25e0,26.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_751a396c_snapshot` VALUES (20,20,1.0e0,NULL,'west');
CREATE TABLE `_mdcore_store_r20261223_152317_fb4466a4_snapshot` (
  `_row` bigint(21) NOT NULL,
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL,
  UNIQUE KEY `_mdcore_store_r20261223_152317_fb4466a4_snapshot_ix` (`_row`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (1,1,3.5e0,29.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (2,2,1.25e0,10.75,'west');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (3,3,4.75e0,40.50,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (4,4,2.5e0,21.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (5,5,0.25e0,NULL,'west');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (6,6,3.75e0,32.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (7,7,1.5e0,13.25,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (8,8,5.0e0,40.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (9,9,2.75e0,24.00,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (10,10,0.5e0,NULL,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (11,11,4.0e0,32.00,'west');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (12,12,1.75e0,15.75,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (13,13,5.25e0,42.75,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (14,14,3.0e0,26.50,NULL);
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (15,15,0.75e0,NULL,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (16,16,4.25e0,34.50,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (17,17,2.0e0,18.25,'west');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (18,18,5.5e0,45.25,'north');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (19,19,3.25e0,26.25,'south');
INSERT INTO `_mdcore_store_r20261223_152317_fb4466a4_snapshot` VALUES (20,20,1.0e0,NULL,'west');
CREATE TABLE `mdcore_format` (
  `format_version` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `mdcore_format` VALUES (1);
CREATE TABLE `mdcore_run_columns` (
  `run_id` varchar(64) DEFAULT NULL,
  `position` bigint(20) DEFAULT NULL,
  `column_name` longtext DEFAULT NULL,
  `sql_type` longtext DEFAULT NULL,
  `role` varchar(64) DEFAULT NULL,
  `reason` longtext DEFAULT NULL,
  `model` varchar(64) DEFAULT NULL,
  `missing` bigint(20) DEFAULT NULL,
  `filled` bigint(20) DEFAULT NULL,
  `flag_column` longtext DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_01bad36a',1,'id','INT','identifier','is part of the key',NULL,0,0,'id_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_01bad36a',2,'x','DOUBLE','number','is numeric',NULL,0,0,'x_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_01bad36a',3,'amount','DECIMAL(8,2)','number','is numeric','random',4,4,'amount_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_01bad36a',4,'region','LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin','category','is text that repeats','random',2,2,'region_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_751a396c',1,'id','INT','identifier','is part of the key',NULL,0,0,'id_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_751a396c',2,'x','DOUBLE','number','is numeric',NULL,0,0,'x_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_751a396c',3,'amount','DECIMAL(8,2)','number','is numeric','pmm',4,4,'amount_imputed');
INSERT INTO `mdcore_run_columns` VALUES ('20261223_152317_751a396c',4,'region','LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin','category','is text that repeats','multinomial',2,2,'region_imputed');
CREATE TABLE `mdcore_run_events` (
  `run_id` varchar(64) DEFAULT NULL,
  `step` varchar(64) DEFAULT NULL,
  `position` bigint(20) DEFAULT NULL,
  `code` varchar(64) DEFAULT NULL,
  `severity` varchar(64) DEFAULT NULL,
  `column_name` longtext DEFAULT NULL,
  `message` longtext DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
CREATE TABLE `mdcore_run_results` (
  `run_id` varchar(64) DEFAULT NULL,
  `step` varchar(64) DEFAULT NULL,
  `position` bigint(20) DEFAULT NULL,
  `kind` varchar(64) DEFAULT NULL,
  `name` longtext DEFAULT NULL,
  `term` longtext DEFAULT NULL,
  `value` double DEFAULT NULL,
  `passed` tinyint(1) DEFAULT NULL,
  `detail` longtext DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','profile',1,'profile','missing',NULL,6.0e0,NULL,'{\"rows\": 20, \"complete_rows\": 14, \"missing\": 6, \"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"role\": \"identifier\", \"reason\": \"is part of the key\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"x\", \"dtype\": \"Float64\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"amount\", \"dtype\": \"Decimal(precision=8, scale=2)\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 4, \"missing_share\": 0.2, \"influx\": 0.16216216216216217, \"outflux\": 0.3333333333333333, \"predictors\": [{\"column\": \"x\", \"effect_size\": 0.6804756556368307, \"p_value\": 0.007022776175425138, \"direction\": -1}], \"disguised\": []}, {\"name\": \"region\", \"dtype\": \"String\", \"role\": \"category\", \"reason\": \"is text that repeats\", \"missing\": 2, \"missing_share\": 0.1, \"influx\": 0.08108108108108109, \"outflux\": 0.6666666666666666, \"predictors\": [], \"disguised\": []}], \"rows_by_gaps\": [14, 6], \"patterns\": {\"kind\": \"general\", \"count\": 3, \"most_common\": [{\"missing\": [], \"rows\": 14}, {\"missing\": [\"amount\"], \"rows\": 4}, {\"missing\": [\"region\"], \"rows\": 2}], \"order\": null, \"never_together\": []}, \"gaps_together\": [], \"little\": {\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}, \"events\": []}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','profile',2,'test','little',NULL,0.0023409253918081213e0,NULL,'{\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','profile',3,'check','has_rows',NULL,20.0e0,1,'{\"name\": \"has_rows\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The source has rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 20.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','profile',4,'check','max_missing','amount',0.2e0,0,'{\"name\": \"max_missing\", \"column\": \"amount\", \"passed\": false, \"severity\": \"fail\", \"message\": \"20.0% of amount is missing, above the limit of 10.0%.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.2}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','profile',5,'check','key_is_unique',NULL,0.0e0,1,'{\"name\": \"key_is_unique\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The key (id) is unique.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_fb4466a4','notify',1,'alerts','open',NULL,NULL,NULL,'{\"9f5ec4b4\": {\"max_missing amount\": \"20.0% of amount is missing, above the limit of 10.0%.\"}}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','profile',1,'profile','missing',NULL,6.0e0,NULL,'{\"rows\": 20, \"complete_rows\": 14, \"missing\": 6, \"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"role\": \"identifier\", \"reason\": \"is part of the key\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"x\", \"dtype\": \"Float64\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"amount\", \"dtype\": \"Decimal(precision=8, scale=2)\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 4, \"missing_share\": 0.2, \"influx\": 0.16216216216216217, \"outflux\": 0.3333333333333333, \"predictors\": [{\"column\": \"x\", \"effect_size\": 0.6804756556368307, \"p_value\": 0.007022776175425138, \"direction\": -1}], \"disguised\": []}, {\"name\": \"region\", \"dtype\": \"String\", \"role\": \"category\", \"reason\": \"is text that repeats\", \"missing\": 2, \"missing_share\": 0.1, \"influx\": 0.08108108108108109, \"outflux\": 0.6666666666666666, \"predictors\": [], \"disguised\": []}], \"rows_by_gaps\": [14, 6], \"patterns\": {\"kind\": \"general\", \"count\": 3, \"most_common\": [{\"missing\": [], \"rows\": 14}, {\"missing\": [\"amount\"], \"rows\": 4}, {\"missing\": [\"region\"], \"rows\": 2}], \"order\": null, \"never_together\": []}, \"gaps_together\": [], \"little\": {\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}, \"events\": []}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','profile',2,'test','little',NULL,0.0023409253918081213e0,NULL,'{\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','profile',3,'check','has_rows',NULL,20.0e0,1,'{\"name\": \"has_rows\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The source has rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 20.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','profile',4,'check','key_is_unique',NULL,0.0e0,1,'{\"name\": \"key_is_unique\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The key (id) is unique.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',1,'check','row_count',NULL,0.0e0,1,'{\"name\": \"row_count\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"Each completed table has the source\'s 20 rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',2,'check','long_row_count',NULL,40.0e0,1,'{\"name\": \"long_row_count\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The long table has 40 rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 40.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',3,'check','flags',NULL,12.0e0,1,'{\"name\": \"flags\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The long table flags as many cells as were filled.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 12.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',4,'check','observed_unchanged',NULL,0.0e0,1,'{\"name\": \"observed_unchanged\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"No observed cell changed.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',5,'check','no_gap_left',NULL,0.0e0,1,'{\"name\": \"no_gap_left\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"No gap is left without a reason.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',6,'check','fills_valid','amount',0.0e0,1,'{\"name\": \"fills_valid\", \"column\": \"amount\", \"passed\": true, \"severity\": \"fail\", \"message\": \"Every fill of amount is finite and inside its bounds.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',7,'check','fills_valid','region',0.0e0,1,'{\"name\": \"fills_valid\", \"column\": \"region\", \"passed\": true, \"severity\": \"fail\", \"message\": \"Every fill of region is a level that was observed.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','check',8,'check','converged',NULL,1.0e0,1,'{\"name\": \"converged\", \"column\": null, \"passed\": true, \"severity\": \"warn\", \"message\": \"The method converged.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 1.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','analyse',1,'test','bhep',NULL,1.0e0,NULL,'{\"columns\": [\"x\", \"amount\"], \"basis\": \"calibrated\", \"statistic\": 1.133900178494887, \"p_value\": 1.0, \"beta\": 1.0, \"rows\": 20, \"sampled\": false, \"simulations\": 1, \"method\": \"hotdeck\", \"m\": 1, \"naive_p_value\": 0.0005, \"calibrating_alpha\": null, \"reason\": \"the calibrating \\u03b1 is too small to estimate\"}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','analyse',2,'estimate','mean','x',2.825e0,NULL,'{\"term\": \"x\", \"estimate\": 2.825, \"std_error\": 0.3708542769563836, \"df\": 17.272727272727273, \"p_value\": 6.378154542057738e-07, \"low\": 2.0435059098257016, \"high\": 3.606494090174299, \"fmi\": 0.09865470852017937, \"within\": 0.1375328947368421, \"between\": 0.0, \"riv\": 0.0, \"lambda\": 0.0, \"mc_error\": 0.0, \"m_needed\": 2, \"complete_case\": 2.825, \"complete_case_low\": 2.0487930776500884, \"complete_case_high\": 3.601206922349912, \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_01bad36a','analyse',3,'estimate','mean','amount',26.99375e0,NULL,'{\"term\": \"amount\", \"estimate\": 26.99375, \"std_error\": 3.6151815193380217, \"df\": 2.341591979561611, \"p_value\": 0.011065931216855403, \"low\": 13.423257759302256, \"high\": 40.56424224069774, \"fmi\": 0.7166341452435749, \"within\": 5.920045230263158, \"between\": 4.7663281250000065, \"riv\": 1.207675264194257, \"lambda\": 0.5470348306117506, \"mc_error\": 1.543750000000001, \"m_needed\": 162, \"complete_case\": 28.34375, \"complete_case_low\": 22.63319135800366, \"complete_case_high\": 34.054308641996336, \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','profile',1,'profile','missing',NULL,6.0e0,NULL,'{\"rows\": 20, \"complete_rows\": 14, \"missing\": 6, \"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"role\": \"identifier\", \"reason\": \"is part of the key\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"x\", \"dtype\": \"Float64\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 0, \"missing_share\": 0.0, \"influx\": 0.0, \"outflux\": 1.0, \"predictors\": [], \"disguised\": []}, {\"name\": \"amount\", \"dtype\": \"Decimal(precision=8, scale=2)\", \"role\": \"number\", \"reason\": \"is numeric\", \"missing\": 4, \"missing_share\": 0.2, \"influx\": 0.16216216216216217, \"outflux\": 0.3333333333333333, \"predictors\": [{\"column\": \"x\", \"effect_size\": 0.6804756556368307, \"p_value\": 0.007022776175425138, \"direction\": -1}], \"disguised\": []}, {\"name\": \"region\", \"dtype\": \"String\", \"role\": \"category\", \"reason\": \"is text that repeats\", \"missing\": 2, \"missing_share\": 0.1, \"influx\": 0.08108108108108109, \"outflux\": 0.6666666666666666, \"predictors\": [], \"disguised\": []}], \"rows_by_gaps\": [14, 6], \"patterns\": {\"kind\": \"general\", \"count\": 3, \"most_common\": [{\"missing\": [], \"rows\": 14}, {\"missing\": [\"amount\"], \"rows\": 4}, {\"missing\": [\"region\"], \"rows\": 2}], \"order\": null, \"never_together\": []}, \"gaps_together\": [], \"little\": {\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}, \"events\": []}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','profile',2,'test','little',NULL,0.0023409253918081213e0,NULL,'{\"columns\": [\"x\", \"amount\"], \"statistic\": 9.260942358287693, \"df\": 1, \"p_value\": 0.0023409253918081213, \"effect_size\": 0.6426874185125959, \"patterns\": 2, \"left_out\": [], \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','profile',3,'check','has_rows',NULL,20.0e0,1,'{\"name\": \"has_rows\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The source has rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 20.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','profile',4,'check','key_is_unique',NULL,0.0e0,1,'{\"name\": \"key_is_unique\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The key (id) is unique.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',1,'check','row_count',NULL,0.0e0,1,'{\"name\": \"row_count\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"Each completed table has the source\'s 20 rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',2,'check','long_row_count',NULL,40.0e0,1,'{\"name\": \"long_row_count\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The long table has 40 rows.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 40.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',3,'check','flags',NULL,12.0e0,1,'{\"name\": \"flags\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"The long table flags as many cells as were filled.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 12.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',4,'check','observed_unchanged',NULL,0.0e0,1,'{\"name\": \"observed_unchanged\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"No observed cell changed.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',5,'check','no_gap_left',NULL,0.0e0,1,'{\"name\": \"no_gap_left\", \"column\": null, \"passed\": true, \"severity\": \"fail\", \"message\": \"No gap is left without a reason.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',6,'check','fills_valid','amount',0.0e0,1,'{\"name\": \"fills_valid\", \"column\": \"amount\", \"passed\": true, \"severity\": \"fail\", \"message\": \"Every fill of amount is finite and inside its bounds.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',7,'check','fills_valid','region',0.0e0,1,'{\"name\": \"fills_valid\", \"column\": \"region\", \"passed\": true, \"severity\": \"fail\", \"message\": \"Every fill of region is a level that was observed.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 0.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','check',8,'check','converged',NULL,1.0e0,1,'{\"name\": \"converged\", \"column\": null, \"passed\": true, \"severity\": \"warn\", \"message\": \"The method converged.\", \"expectation\": \"expect_column_values_to_be_between\", \"observed\": 1.0}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','analyse',1,'test','bhep',NULL,1.0e0,NULL,'{\"columns\": [\"x\", \"amount\"], \"basis\": \"calibrated\", \"statistic\": 0.7459085739305378, \"p_value\": 1.0, \"beta\": 1.0, \"rows\": 20, \"sampled\": false, \"simulations\": 1, \"method\": \"mice\", \"m\": 1, \"naive_p_value\": 0.0055, \"calibrating_alpha\": null, \"reason\": \"the calibrating \\u03b1 is too small to estimate\"}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','analyse',2,'estimate','mean','x',2.825e0,NULL,'{\"term\": \"x\", \"estimate\": 2.825, \"std_error\": 0.3708542769563836, \"df\": 17.272727272727273, \"p_value\": 6.378154542057738e-07, \"low\": 2.0435059098257016, \"high\": 3.606494090174299, \"fmi\": 0.09865470852017937, \"within\": 0.1375328947368421, \"between\": 0.0, \"riv\": 0.0, \"lambda\": 0.0, \"mc_error\": 0.0, \"m_needed\": 2, \"complete_case\": 2.825, \"complete_case_low\": 2.0487930776500884, \"complete_case_high\": 3.601206922349912, \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','analyse',3,'estimate','mean','amount',25.94375e0,NULL,'{\"term\": \"amount\", \"estimate\": 25.94375, \"std_error\": 2.4392550193331783, \"df\": 17.211951491960182, \"p_value\": 5.47588728257726e-09, \"low\": 20.80219508789142, \"high\": 31.085304912108583, \"fmi\": 0.10195053069393065, \"within\": 5.9301603618421055, \"between\": 0.013203124999999654, \"riv\": 0.003339654628470702, \"lambda\": 0.0033285384595980625, \"mc_error\": 0.08124999999999893, \"m_needed\": 2, \"complete_case\": 28.34375, \"complete_case_low\": 22.63319135800366, \"complete_case_high\": 34.054308641996336, \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','analyse',4,'estimate','amount ~ x','Intercept',8.608108108108107e0,NULL,'{\"term\": \"Intercept\", \"estimate\": 8.608108108108107, \"std_error\": 1.9151661721705513, \"df\": 11.627384317617786, \"p_value\": 0.0007925839126583922, \"low\": 4.42044002364656, \"high\": 12.795776192569654, \"fmi\": 0.24516937230604058, \"within\": 3.2071237022345795, \"between\": 0.3071585098612143, \"riv\": 0.14366074014257701, \"lambda\": 0.1256148218611292, \"mc_error\": 0.391891891891893, \"m_needed\": 52, \"complete_case\": 1.8302364864864806, \"complete_case_low\": 0.5738072171439776, \"complete_case_high\": 3.0866657558289834, \"reason\": null}');
INSERT INTO `mdcore_run_results` VALUES ('20261223_152317_751a396c','analyse',5,'estimate','amount ~ x','x',6.1365104042095195e0,NULL,'{\"term\": \"x\", \"estimate\": 6.1365104042095195, \"std_error\": 0.5822474455949053, \"df\": 12.467224030930021, \"p_value\": 1.4325617703001893e-07, \"low\": 4.873155109515384, \"high\": 7.399865698903655, \"fmi\": 0.22247114249249536, \"within\": 0.3027373406239131, \"between\": 0.02418316485191941, \"riv\": 0.11982250753448612, \"lambda\": 0.10700133880886124, \"mc_error\": 0.10996173164314804, \"m_needed\": 44, \"complete_case\": 7.855855855855857, \"complete_case_low\": 7.509048429246682, \"complete_case_high\": 8.202663282465034, \"reason\": null}');
CREATE TABLE `mdcore_runs` (
  `run_id` varchar(64) DEFAULT NULL,
  `name` longtext DEFAULT NULL,
  `status` varchar(64) DEFAULT NULL,
  `owner` longtext DEFAULT NULL,
  `started_at` datetime(6) DEFAULT NULL,
  `finished_at` datetime(6) DEFAULT NULL,
  `published_at` datetime(6) DEFAULT NULL,
  `pruned_at` datetime(6) DEFAULT NULL,
  `source` longtext DEFAULT NULL,
  `content_hash` varchar(64) DEFAULT NULL,
  `row_count` bigint(20) DEFAULT NULL,
  `job` longtext DEFAULT NULL,
  `job_hash` varchar(64) DEFAULT NULL,
  `method` varchar(64) DEFAULT NULL,
  `reason` longtext DEFAULT NULL,
  `seed` bigint(20) DEFAULT NULL,
  `m` bigint(20) DEFAULT NULL,
  `plan` longtext DEFAULT NULL,
  `layout` longtext DEFAULT NULL,
  `versions` longtext DEFAULT NULL,
  `format_version` bigint(20) DEFAULT NULL,
  `error` longtext DEFAULT NULL,
  `report` longtext DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `mdcore_runs` VALUES ('20261223_152317_fb4466a4','orders','rejected','job watch','2026-12-23 15:23:17.192645','2026-12-23 15:23:17.306490',NULL,NULL,'mysql://localhost:3306/shop shop.orders','b6cf6b9f3524fe053a0fb0a823b50fae',20,'{\"name\":\"watch\",\"source\":{\"url\":\"mysql://root@127.0.0.1:3306/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"checks\":{\"max_missing\":{\"amount\":{\"value\":0.1}}},\"monitor\":true,\"alerts\":[{\"url\":\"${ALERT_URL}\"}],\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','8bd2b936743d99e58ab54fd8116cdaae',NULL,NULL,NULL,NULL,NULL,'{\"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"dtype_arguments\": {}, \"sql_type\": \"INT\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"x\", \"dtype\": \"Float64\", \"dtype_arguments\": {}, \"sql_type\": \"DOUBLE\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"amount\", \"dtype\": \"Decimal\", \"dtype_arguments\": {\"precision\": 8, \"scale\": 2}, \"sql_type\": \"DECIMAL(8,2)\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"region\", \"dtype\": \"String\", \"dtype_arguments\": {}, \"sql_type\": \"LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin\", \"form\": \"plain\", \"as_text\": false}], \"rows\": 20, \"row_column\": \"_row\", \"imp_column\": \"_imp\", \"run_column\": \"_run_id\", \"flag_columns\": [\"id_imputed\", \"x_imputed\", \"amount_imputed\", \"region_imputed\"], \"kind\": \"tables\", \"m\": 0, \"filled\": []}','{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,'20.0% of amount is missing, above the limit of 10.0%.','/data/mdcore-reports/orders_20261223_152317_fb4466a4.html');
INSERT INTO `mdcore_runs` VALUES ('20261223_152317_01bad36a','orders','published','job nightly','2026-12-23 15:23:17.398337','2026-12-23 15:23:17.720390','2026-12-23 15:23:17.720376',NULL,'mysql://localhost:3306/shop shop.orders','b6cf6b9f3524fe053a0fb0a823b50fae',20,'{\"name\":\"nightly\",\"source\":{\"url\":\"mysql://root@127.0.0.1:3306/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"destination\":{\"layout\":\"compact\"},\"impute\":{\"method\":\"hotdeck\",\"m\":2,\"seed\":1},\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','c2575a355f7affe0713c319d5e813a5e','hotdeck','It was asked for.',1,2,'{\"options\": {\"method\": \"hotdeck\", \"m\": 2, \"seed\": 1, \"by\": [], \"best_value\": false, \"batch_rows\": null, \"trial\": false, \"model\": null, \"sweeps\": null, \"donors\": 5, \"burn_in\": null, \"thin\": 100, \"chains\": 1, \"ridge\": null, \"tolerance\": 1e-06, \"max_iterations\": 2000, \"deck\": \"random\", \"classes\": [], \"order_by\": [], \"margins\": [], \"structural_zeros\": [], \"prior\": null, \"statistic\": \"mean\", \"neighbours\": 5, \"rank\": null, \"iterative\": false}, \"settings\": {}, \"converged\": true}','{\"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"dtype_arguments\": {}, \"sql_type\": \"INT\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"x\", \"dtype\": \"Float64\", \"dtype_arguments\": {}, \"sql_type\": \"DOUBLE\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"amount\", \"dtype\": \"Decimal\", \"dtype_arguments\": {\"precision\": 8, \"scale\": 2}, \"sql_type\": \"DECIMAL(8,2)\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"region\", \"dtype\": \"String\", \"dtype_arguments\": {}, \"sql_type\": \"LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin\", \"form\": \"plain\", \"as_text\": false}], \"rows\": 20, \"row_column\": \"_row\", \"imp_column\": \"_imp\", \"run_column\": \"_run_id\", \"flag_columns\": [\"id_imputed\", \"x_imputed\", \"amount_imputed\", \"region_imputed\"], \"kind\": \"compact\", \"m\": 2, \"filled\": [\"amount\", \"region\"]}','{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,NULL,'/data/mdcore-reports/orders_20261223_152317_01bad36a.html');
INSERT INTO `mdcore_runs` VALUES ('20261223_152317_751a396c','orders','published','job nightly','2026-12-23 15:23:17.820773','2026-12-23 15:23:18.229613','2026-12-23 15:23:18.229595',NULL,'mysql://localhost:3306/shop shop.orders','b6cf6b9f3524fe053a0fb0a823b50fae',20,'{\"name\":\"nightly\",\"source\":{\"url\":\"mysql://root@127.0.0.1:3306/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"impute\":{\"method\":\"mice\",\"m\":2,\"seed\":2},\"analyses\":[{\"formula\":\"amount ~ x\"}],\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','d799fa394b046dd31a29b7cee41a4796','mice','It was asked for.',2,2,'{\"options\": {\"method\": \"mice\", \"m\": 2, \"seed\": 2, \"by\": [], \"best_value\": false, \"batch_rows\": null, \"trial\": false, \"model\": null, \"sweeps\": null, \"donors\": 5, \"burn_in\": null, \"thin\": 100, \"chains\": 1, \"ridge\": null, \"tolerance\": 1e-06, \"max_iterations\": 2000, \"deck\": \"random\", \"classes\": [], \"order_by\": [], \"margins\": [], \"structural_zeros\": [], \"prior\": null, \"statistic\": \"mean\", \"neighbours\": 5, \"rank\": null, \"iterative\": false}, \"settings\": {\"sweeps\": 10}, \"converged\": true}','{\"columns\": [{\"name\": \"id\", \"dtype\": \"Int32\", \"dtype_arguments\": {}, \"sql_type\": \"INT\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"x\", \"dtype\": \"Float64\", \"dtype_arguments\": {}, \"sql_type\": \"DOUBLE\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"amount\", \"dtype\": \"Decimal\", \"dtype_arguments\": {\"precision\": 8, \"scale\": 2}, \"sql_type\": \"DECIMAL(8,2)\", \"form\": \"plain\", \"as_text\": false}, {\"name\": \"region\", \"dtype\": \"String\", \"dtype_arguments\": {}, \"sql_type\": \"LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin\", \"form\": \"plain\", \"as_text\": false}], \"rows\": 20, \"row_column\": \"_row\", \"imp_column\": \"_imp\", \"run_column\": \"_run_id\", \"flag_columns\": [\"id_imputed\", \"x_imputed\", \"amount_imputed\", \"region_imputed\"], \"kind\": \"tables\", \"m\": 2, \"filled\": [\"amount\", \"region\"]}','{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,NULL,'/data/mdcore-reports/orders_20261223_152317_751a396c.html');
CREATE TABLE `orders` (
  `id` int(11) DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `orders` VALUES (1,3.5e0,29.75,'south');
INSERT INTO `orders` VALUES (2,1.25e0,10.75,'west');
INSERT INTO `orders` VALUES (3,4.75e0,40.50,'north');
INSERT INTO `orders` VALUES (4,2.5e0,21.50,'south');
INSERT INTO `orders` VALUES (5,0.25e0,NULL,'west');
INSERT INTO `orders` VALUES (6,3.75e0,32.25,'north');
INSERT INTO `orders` VALUES (7,1.5e0,13.25,NULL);
INSERT INTO `orders` VALUES (8,5.0e0,40.25,'west');
INSERT INTO `orders` VALUES (9,2.75e0,24.00,'north');
INSERT INTO `orders` VALUES (10,0.5e0,NULL,'south');
INSERT INTO `orders` VALUES (11,4.0e0,32.00,'west');
INSERT INTO `orders` VALUES (12,1.75e0,15.75,'north');
INSERT INTO `orders` VALUES (13,5.25e0,42.75,'south');
INSERT INTO `orders` VALUES (14,3.0e0,26.50,NULL);
INSERT INTO `orders` VALUES (15,0.75e0,NULL,'north');
INSERT INTO `orders` VALUES (16,4.25e0,34.50,'south');
INSERT INTO `orders` VALUES (17,2.0e0,18.25,'west');
INSERT INTO `orders` VALUES (18,5.5e0,45.25,'north');
INSERT INTO `orders` VALUES (19,3.25e0,26.25,'south');
INSERT INTO `orders` VALUES (20,1.0e0,NULL,'west');
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `_mdcore_store_r20261223_152317_01bad36a_imp_1` AS select `s`.`_row` AS `_row`,`s`.`id` AS `id`,`s`.`x` AS `x`,coalesce(`f`.`amount`,`s`.`amount`) AS `amount`,coalesce(`f`.`region`,`s`.`region`) AS `region` from (`_mdcore_store_r20261223_152317_01bad36a_snapshot` `s` left join `_mdcore_store_r20261223_152317_01bad36a_fills` `f` on(`f`.`_row` = `s`.`_row` and `f`.`_imp` = 1));
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `_mdcore_store_r20261223_152317_01bad36a_imp_2` AS select `s`.`_row` AS `_row`,`s`.`id` AS `id`,`s`.`x` AS `x`,coalesce(`f`.`amount`,`s`.`amount`) AS `amount`,coalesce(`f`.`region`,`s`.`region`) AS `region` from (`_mdcore_store_r20261223_152317_01bad36a_snapshot` `s` left join `_mdcore_store_r20261223_152317_01bad36a_fills` `f` on(`f`.`_row` = `s`.`_row` and `f`.`_imp` = 2));
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `orders_imp_1` AS select `c`.`id` AS `id`,`c`.`x` AS `x`,`c`.`amount` AS `amount`,`c`.`region` AS `region` from `_mdcore_store_r20261223_152317_751a396c_imp_1` `c`;
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `orders_imp_2` AS select `c`.`id` AS `id`,`c`.`x` AS `x`,`c`.`amount` AS `amount`,`c`.`region` AS `region` from `_mdcore_store_r20261223_152317_751a396c_imp_2` `c`;
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `orders_imp_long` AS select `i`.`imp` AS `_imp`,`s`.`_row` AS `_row`,`i`.`run_id` AS `_run_id`,`s`.`id` AS `id`,0 AS `id_imputed`,`s`.`x` AS `x`,0 AS `x_imputed`,coalesce(`f`.`amount`,`s`.`amount`) AS `amount`,`f`.`amount` is not null AS `amount_imputed`,coalesce(`f`.`region`,`s`.`region`) AS `region`,`f`.`region` is not null AS `region_imputed` from ((`_mdcore_store_r20261223_152317_751a396c_snapshot` `s` join `_mdcore_store_r20261223_152317_751a396c_imps` `i` on(1 = 1)) left join `_mdcore_store_r20261223_152317_751a396c_fills` `f` on(`f`.`_row` = `s`.`_row` and `f`.`_imp` = `i`.`imp`));
