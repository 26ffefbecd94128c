//! Whether a key went to the user whom it is sealed to.
//!
//! SIP addresses a device or a server, by its IMPU or its PSI. MIKEY addresses a user, by the MC
//! service ID, and any user may log in on any device. So two names that differ are worth a note at
//! most. Only a subscription that gets the keys of two users is surely the sender's fault.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::finding::{Code, Finding};
use super::report::SignatureStatus;
use super::validity::Examined;
use crate::Uri;
use crate::kms::{KeyRing, host};
use crate::payload::Purpose;

/// It grows with each new recipient and subscription.
#[derive(Default)]
pub(super) struct Addressees {
    hasher: RandomState,
    /// The hashes of those who were sent a group key, and so are users and no PSIs.
    members: HashSet<u64>,
    /// By the hash of a dialog: the recipient of its first group key, and that message's number.
    subscribers: HashMap<u64, (Uri, u64)>,
}

impl Addressees {
    pub(super) fn check(
        &mut self,
        examined: &Examined,
        number: u64,
        ring: &KeyRing,
    ) -> Option<Finding> {
        let (source, purpose) = (&examined.contents.found.source, examined.contents.purpose?);
        let (sip, responder) = (source.sip.as_deref()?, &examined.responder);
        // A response travels to the one in From.
        let addressee = match sip.status {
            Some(_) => sip.from.as_deref()?,
            None => sip.to.as_deref()?,
        };
        let is_named = responder.uri.as_ref().is_some_and(|uri| {
            let mut targets = [addressee].into_iter().chain(sip.request_uri.as_deref());
            targets.any(|target| name(target) == name(uri.as_str()))
        });

        let is_sound =
            examined.signature.status() == SignatureStatus::Valid && !examined.findings.has_error();
        if let Some(user) = &responder.uri
            && is_sound
            && purpose.is_group_key()
        {
            self.members
                .insert(self.hasher.hash_one(name(user.as_str())));
            let transaction = &sip.transaction;
            if transaction.method.as_deref() == Some("NOTIFY") && transaction.call_id.is_some() {
                let dialog = (self.hasher).hash_one((&transaction.call_id, &sip.from, addressee));
                let first = self.subscribers.entry(dialog);
                let (subscriber, first) = first.or_insert_with(|| (user.clone(), number));
                // The right key after a wrong one is not the one to blame.
                if is_named && name(subscriber.as_str()) != name(addressee) {
                    (*subscriber, *first) = (user.clone(), number);
                } else if !is_named && subscriber != user {
                    return Some(Code::MixedRecipients.finding(format_args!(
                        "the key is sealed to {user}, but this subscription of {addressee} was sent \
                         a key for {subscriber} in message {first}, and it has only one user"
                    )));
                }
            }
        }

        // The names in the SIP header have been tried on a hidden UID, given the certificate.
        let was_tried = || {
            let is_party = source.parties.iter().any(|it| it.as_str() == addressee);
            is_party && responder.stated_uid.is_some() && responder.certificate.is_some()
        };
        if is_named || responder.uri.is_none() && !was_tried() {
            return None;
        }
        let is_member = (self.members).contains(&self.hasher.hash_one(name(addressee)));
        let has_keys = (addressee.parse()).is_ok_and(|it| ring.key_sets_of(&it).next().is_some());
        let neighbour = responder.uri.as_ref().or(examined.initiator.uri.as_ref());
        let is_neighbour = neighbour.is_some_and(|it| host(it.as_str()) == host(addressee));
        let (what, excuse) = match purpose {
            // A private call is set up through a server's PSI, as a rule.
            Purpose::Pck if is_member => (", who is another user", "a device"),
            _ if !purpose.is_group_key() => return None,
            _ if is_member || has_keys => (", who has other keys", "a device or a server"),
            _ if is_neighbour => ("", "a device or a server"),
            _ => return None,
        };
        Some(Code::OtherAddressee.finding(format_args!(
            "the key is sealed to {}, but SIP takes it to {addressee}{what}: it has gone astray, \
             unless that is the address of {excuse} that acts for the recipient",
            responder.name()
        )))
    }
}

/// The user and the host, without what two spellings of one SIP URI may differ in.
fn name(uri: &str) -> (String, String) {
    let user = uri.split_once('@').map_or(uri, |(user, _)| user);
    let user = user.split_once(':').map_or(user, |(_, user)| user);
    let user = percent_encoding::percent_decode_str(user).decode_utf8_lossy();
    (user.to_lowercase(), host(uri).into())
}
