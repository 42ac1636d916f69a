"""The single-species state-space model of SAM (Nielsen & Berg 2014), with misreported catch."""
