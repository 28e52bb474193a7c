-- Run in the store's database as its owner, after each `surveil migrate`.
-- The daemon's role can add to the record, but cannot change or delete any of it.
GRANT SELECT ON ALL TABLES IN SCHEMA public TO surveil_daemon;
GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO surveil_daemon;
GRANT INSERT ON monitors, boundaries, looks, decisions, signal_steps, monitor_steps, chain,
  restatements, reviewed_dossiers TO surveil_daemon;
GRANT INSERT, UPDATE ON monitor_status, signals, dossiers, notices, alerts, feeds, concept_names
  TO surveil_daemon;
GRANT INSERT, UPDATE, DELETE ON daemons, sessions TO surveil_daemon;
