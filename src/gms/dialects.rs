//! Which recipient's radio speaks which dialect.

use std::collections::HashMap;

use crate::Uri;
use crate::kms::Domain;
use crate::payload::Dialect;

/// The dialects of a fleet that has radios of several vendors. `None` stands for the standard.
///
/// A user's own entry counts first, then that of the nearest domain. Everyone else gets the
/// dialect of the issuer's [`Options`](crate::payload::Options).
///
/// ```
/// use gktp::{gms::Dialects, payload::Dialect};
///
/// let mut dialects = Dialects::default();
/// dialects.assign_domain("police.example".parse()?, Some(Dialect::Streamwide));
/// dialects.assign_user("sip:console@police.example".parse()?, None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Dialects {
    users: HashMap<Uri, Option<Dialect>>,
    domains: HashMap<Domain, Option<Dialect>>,
}

impl Dialects {
    /// Names the dialect of the recipients in and below `domain`.
    pub fn assign_domain(&mut self, domain: Domain, dialect: Option<Dialect>) {
        self.domains.insert(domain, dialect);
    }

    /// Names the dialect of one member, constituent group or partner GMS.
    pub fn assign_user(&mut self, user: Uri, dialect: Option<Dialect>) {
        self.users.insert(user, dialect);
    }

    /// The entry for `recipient`, whose keys are sealed to `addressee`.
    pub(super) fn entry(&self, recipient: &Uri, addressee: &Uri) -> Option<Option<Dialect>> {
        if self.users.is_empty() && self.domains.is_empty() {
            return None;
        }
        let own = [recipient, addressee]
            .into_iter()
            .find_map(|it| self.users.get(it));
        let nearest = || {
            Domain::of(addressee)
                .ancestors()
                .find_map(|it| self.domains.get(it))
        };
        own.or_else(nearest).copied()
    }
}
