//! Integration tests. They share one binary, because each further one would cost a link.

#[cfg(feature = "cli")]
mod bench;
mod calls;
#[cfg(feature = "cli")]
mod captures;
#[cfg(feature = "cli")]
mod changes;
#[cfg(feature = "cli")]
mod command;
mod conformance;
#[cfg(feature = "cli")]
mod decode;
mod diagnosis;
#[cfg(all(feature = "cli", unix))]
mod durability;
mod edge;
mod encode;
#[cfg(feature = "cli")]
mod gms;
#[cfg(feature = "cli")]
mod issue;
mod kms;
#[cfg(feature = "cli")]
mod kms_choice;
#[cfg(feature = "cli")]
mod kms_commands;
mod kms_raw_keys;
mod kms_responses;
mod kms_signatures;
#[cfg(feature = "store")]
mod model;
#[cfg(all(feature = "cli", unix))]
mod out_folder;
mod payload;
mod saved;
#[cfg(all(feature = "cli", feature = "server", unix))]
mod serve;
#[cfg(feature = "cli")]
mod settings;
#[cfg(feature = "cli")]
mod store_commands;
#[cfg(feature = "cli")]
mod story;
mod structure;
mod support;
#[cfg(feature = "cli")]
mod vendors;
