//! The kms and keys commands.
