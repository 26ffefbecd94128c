//! Integration tests. They share one binary, because each further one would cost a link.

#[cfg(feature = "cli")]
mod bench;
#[cfg(feature = "cli")]
mod captures;
#[cfg(feature = "cli")]
mod command;
#[cfg(all(feature = "cli", unix))]
mod durability;
#[cfg(feature = "cli")]
mod gms;
#[cfg(feature = "cli")]
mod issue;
#[cfg(feature = "cli")]
mod decode;
mod diagnosis;
mod edge;
mod encode;
mod kms;
#[cfg(feature = "cli")]
mod kms_commands;
mod kms_responses;
mod payload;
#[cfg(feature = "cli")]
mod store_commands;
mod support;
