//! Integration tests. They share one binary, because each further one would cost a link.

#[cfg(feature = "cli")]
mod bench;
#[cfg(feature = "cli")]
mod captures;
#[cfg(feature = "cli")]
mod command;
mod kms;
#[cfg(feature = "cli")]
mod kms_commands;
mod kms_responses;
mod payload;
mod support;
