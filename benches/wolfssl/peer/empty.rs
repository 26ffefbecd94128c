//! Cargo demands a target; see `Cargo.toml`.
