//! Finds MIKEY messages in any input, opens every vendor's, and says what is wrong with them.
//!
//! This is `gktp decode` and `gktp encode` as a library. It is lenient in order to diagnose, so it
//! recovers keys from messages that a client must refuse: clients use [`crate::payload::Opener`].
//!
//! ```
//! use std::ops::ControlFlow;
//! use gktp::inspect::{Event, Inspector};
//!
//! let log = "a=key-mgmt:mikey AQYFAQahKuoAAQwA7ImNqAAAAAAAAAAA";
//! let ring = gktp::kms::KeyRing::default();
//! let inspector = Inspector::new(&ring);
//! let mut inspection = inspector.start(|event| {
//!     if let Event::Message(report) = event {
//!         assert_eq!(report.findings[0].code, "error-message");
//!     }
//!     ControlFlow::Continue(())
//! });
//! inspection.scan("call.log", log.as_bytes())?;
//! assert_eq!(inspection.finish().messages, 1);
//! # Ok::<(), std::io::Error>(())
//! ```

mod case;
mod clock;
mod directory;
mod find;
mod finding;
mod history;
mod identity;
mod inspection;
mod inspector;
mod known;
mod page;
mod parameters;
mod rebuild;
mod recovery;
mod report;
mod rules;
mod signature;
mod tree;

pub use finding::{Finding, Severity};
pub use inspection::{Event, Inspection, Summary};
pub use inspector::Inspector;
pub use known::{KnownKey, KnownKeyError};
pub use page::Page;
pub use rebuild::{RebuildError, Rebuilt, rebuild};
pub use report::{
    KeyReport, Means, Parameters, Party, Report, SecretHex, SignatureStatus, Source, Srtp,
};
