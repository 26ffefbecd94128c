//! Keys that a lab KMS never makes, for the tests of the modules that must refuse them.

use jiff::Timestamp;

use super::{KeyRing, LabKms, Response};
use crate::Uri;

/// What to replace in a KMS's responses, and with what.
pub(crate) type Edit<'a> = (&'a str, &'a str);

pub(crate) const REVOKE_CERTIFICATE: Edit = ("<PubEncKey>", "<Revoked>true</Revoked><PubEncKey>");
pub(crate) const REVOKE_KEY_SETS: Edit = ("<KeyPeriodNo>", "<Revoked>true</Revoked><KeyPeriodNo>");

impl LabKms {
    /// As [`key_ring`](Self::key_ring), but read from its responses after an edit.
    pub(crate) fn edited_ring(&self, users: &[Uri], at: Timestamp, (old, new): Edit) -> KeyRing {
        let sound = self.key_ring(users, at, &mut rand::rng()).unwrap();
        let delivery = |keys| self.key_response(keys, at, None).to_string();
        let mut ring = KeyRing::default();
        for xml in sound
            .key_sets()
            .map(delivery)
            .chain([self.init_response(at)])
        {
            let response = Response::parse(xml.replace(old, new).as_bytes(), &[]);
            ring.add_response(response.unwrap()).unwrap();
        }
        ring
    }
}
