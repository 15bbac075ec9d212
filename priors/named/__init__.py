"""The named priors, one TOML file each."""
