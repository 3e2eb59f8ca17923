ALTER TABLE trackline.alert_deliveries ADD COLUMN missed_by TEXT[] DEFAULT '{}' NOT NULL;
