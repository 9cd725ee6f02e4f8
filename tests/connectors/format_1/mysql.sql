-- Runs stored in format 1. Never regenerate this: later versions must open it as it is.
CREATE TABLE `mdcore_format` (
  `format_version` bigint DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
INSERT INTO `mdcore_format` VALUES (1);
CREATE TABLE `mdcore_run_columns` (
  `run_id` varchar(64) DEFAULT NULL,
  `position` bigint DEFAULT NULL,
  `column_name` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `sql_type` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `role` varchar(64) DEFAULT NULL,
  `reason` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `model` varchar(64) DEFAULT NULL,
  `missing` bigint DEFAULT NULL,
  `filled` bigint DEFAULT NULL,
  `flag_column` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
CREATE TABLE `mdcore_run_events` (
  `run_id` varchar(64) DEFAULT NULL,
  `step` varchar(64) DEFAULT NULL,
  `position` bigint DEFAULT NULL,
  `code` varchar(64) DEFAULT NULL,
  `severity` varchar(64) DEFAULT NULL,
  `column_name` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `message` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
CREATE TABLE `mdcore_run_results` (
  `run_id` varchar(64) DEFAULT NULL,
  `step` varchar(64) DEFAULT NULL,
  `position` bigint DEFAULT NULL,
  `kind` varchar(64) DEFAULT NULL,
  `name` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `term` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `value` double DEFAULT NULL,
  `passed` tinyint(1) DEFAULT NULL,
  `detail` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
INSERT INTO `mdcore_run_results` VALUES ('20261223_152318_acd0c8ba','notify',1,'alerts','open',NULL,NULL,NULL,'{\"9f5ec4b4\": {\"failed\": \"The warehouse or another service failed (exit status 3). The error is in the command\'s output, or in Prefect\'s UI.\"}}');
CREATE TABLE `mdcore_runs` (
  `run_id` varchar(64) DEFAULT NULL,
  `name` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `status` varchar(64) DEFAULT NULL,
  `owner` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `started_at` datetime(6) DEFAULT NULL,
  `finished_at` datetime(6) DEFAULT NULL,
  `published_at` datetime(6) DEFAULT NULL,
  `pruned_at` datetime(6) DEFAULT NULL,
  `source` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `content_hash` varchar(64) DEFAULT NULL,
  `row_count` bigint DEFAULT NULL,
  `job` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `job_hash` varchar(64) DEFAULT NULL,
  `method` varchar(64) DEFAULT NULL,
  `reason` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `seed` bigint DEFAULT NULL,
  `m` bigint DEFAULT NULL,
  `plan` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `layout` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `versions` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `format_version` bigint DEFAULT NULL,
  `error` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci,
  `report` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
INSERT INTO `mdcore_runs` VALUES ('20261223_152318_acd0c8ba','orders','failed','job watch','2026-12-23 15:23:18.602918','2026-12-23 15:23:18.611908',NULL,NULL,'mysql://localhost:33977/shop shop.orders',NULL,NULL,'{\"name\":\"watch\",\"source\":{\"url\":\"mysql://root@127.0.0.1:33977/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"checks\":{\"max_missing\":{\"amount\":{\"value\":0.1}}},\"monitor\":true,\"alerts\":[{\"url\":\"${ALERT_URL}\"}],\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','b289b1adaa78185ac9a898bce19e93fd',NULL,NULL,NULL,NULL,NULL,NULL,'{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,'mysql://localhost:33977/shop refused a statement: Variable \'lock_wait_timeout\' can\'t be set to the value of \'0\'.',NULL);
INSERT INTO `mdcore_runs` VALUES ('20261223_152318_0aa027e6','orders','failed','job nightly','2026-12-23 15:23:18.719971','2026-12-23 15:23:18.737393',NULL,NULL,'mysql://localhost:33977/shop shop.orders',NULL,NULL,'{\"name\":\"nightly\",\"source\":{\"url\":\"mysql://root@127.0.0.1:33977/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"destination\":{\"layout\":\"compact\"},\"impute\":{\"method\":\"hotdeck\",\"m\":2,\"seed\":1},\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','d155716b62f9792fc7e8eb63fce3d65d',NULL,NULL,NULL,NULL,NULL,NULL,'{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,'mysql://localhost:33977/shop refused a statement: Variable \'lock_wait_timeout\' can\'t be set to the value of \'0\'.',NULL);
INSERT INTO `mdcore_runs` VALUES ('20261223_152318_d87d7361','orders','failed','job nightly','2026-12-23 15:23:18.817712','2026-12-23 15:23:18.827328',NULL,NULL,'mysql://localhost:33977/shop shop.orders',NULL,NULL,'{\"name\":\"nightly\",\"source\":{\"url\":\"mysql://root@127.0.0.1:33977/shop\",\"table\":\"orders\",\"key\":[\"id\"]},\"impute\":{\"method\":\"mice\",\"m\":2,\"seed\":2},\"analyses\":[{\"formula\":\"amount ~ x\"}],\"retries\":0,\"lineage\":{\"url\":\"http://made-up-token@127.0.0.1:36181\"}}','a66008a28b1e5558445b8c999c55614f',NULL,NULL,NULL,NULL,NULL,NULL,'{\"python\": \"3.11.7\", \"mdcore\": \"0.1.0\", \"numpy\": \"2.4.6\", \"numba\": \"0.68.1\", \"polars\": \"2.2.0\", \"scipy\": \"1.17.1\", \"scikit-learn\": \"1.9.1\", \"great-expectations\": \"1.25.0\"}',1,'mysql://localhost:33977/shop refused a statement: Variable \'lock_wait_timeout\' can\'t be set to the value of \'0\'.',NULL);
CREATE TABLE `orders` (
  `id` int DEFAULT NULL,
  `x` double DEFAULT NULL,
  `amount` decimal(8,2) DEFAULT NULL,
  `region` varchar(10) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_0900_ai_ci;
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
