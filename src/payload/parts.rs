//! The payloads of a message, sorted into the places that TS 24.481 7.4.2 gives them.

use crate::crypto::{self, sakke::EncapsulatedData};
use crate::mikey::{
    Extension, ExtensionType, Id, IdRole, Message, Payload, Rand, Sakke, Sign, Time,
};

/// Each place holds the first payload for it, under either value table. Nothing is judged here.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Parts<'a> {
    pub(crate) time: Option<&'a Time>,
    pub(crate) rand: Option<&'a Rand>,
    pub(crate) initiator: Party<'a>,
    pub(crate) responder: Party<'a>,
    pub(crate) sakke: Option<&'a Sakke>,
    pub(crate) to_self: Option<&'a Extension>,
    pub(crate) parameters: Option<&'a Extension>,
    pub(crate) sign: Option<&'a Sign>,
    /// A place that more than one payload claimed.
    pub(crate) repeated: Option<&'static str>,
}

/// The identity payloads of the initiator or the responder.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Party<'a> {
    /// IDRi or IDRr.
    pub(crate) plain: Option<&'a Id>,
    /// IDRuidi or IDRuidr.
    pub(crate) hidden: Option<&'a Id>,
    pub(crate) kms: Option<&'a Id>,
}

impl<'a> Parts<'a> {
    pub(crate) fn of(message: &'a Message) -> Self {
        let mut parts = Self::default();
        for payload in &message.payloads {
            let repeated = parts.place(payload);
            parts.repeated = parts.repeated.or(repeated);
        }
        parts
    }

    /// Gives the name of the payload's place if that was taken.
    fn place(&mut self, payload: &'a Payload) -> Option<&'static str> {
        fn put<T>(place: &mut Option<T>, payload: T, name: &'static str) -> Option<&'static str> {
            let taken = place.as_ref().map(|_| name);
            place.get_or_insert(payload);
            taken
        }
        match payload {
            Payload::Time(time) => put(&mut self.time, time, "T"),
            Payload::Rand(rand) => put(&mut self.rand, rand, "RAND"),
            Payload::Sakke(sakke) => put(&mut self.sakke, sakke, "SAKKE"),
            Payload::Sign(sign) => put(&mut self.sign, sign, "SIGN"),
            Payload::Idr(idr) => {
                let (place, name) = match idr.role {
                    IdRole::INITIATOR => (&mut self.initiator.plain, "IDRi"),
                    IdRole::RESPONDER => (&mut self.responder.plain, "IDRr"),
                    IdRole::INITIATOR_KMS => (&mut self.initiator.kms, "IDRkmsi"),
                    IdRole::RESPONDER_KMS => (&mut self.responder.kms, "IDRkmsr"),
                    IdRole::INITIATOR_UID | IdRole::PRIVATE_INITIATOR_UID => {
                        (&mut self.initiator.hidden, "IDRuidi")
                    }
                    IdRole::RESPONDER_UID | IdRole::PRIVATE_RESPONDER_UID => {
                        (&mut self.responder.hidden, "IDRuidr")
                    }
                    _ => return None,
                };
                put(place, &idr.inner, name)
            }
            Payload::Extension(extension) if extension.is_to_self() => {
                put(&mut self.to_self, extension, "SAKKE-to-self")
            }
            Payload::Extension(extension) if extension.is_key_parameters() => {
                put(&mut self.parameters, extension, "key parameters")
            }
            _ => None,
        }
    }

    /// What the signature covers of the message's `octets`: all before its value (RFC 3830 5.2).
    pub(crate) fn signed<'o>(&self, message: &Message, octets: &'o [u8]) -> &'o [u8] {
        let unsigned = self.sign.map_or(0, |sign| sign.value.len()) + message.trailing.len();
        &octets[..octets.len() - unsigned]
    }
}

impl Extension {
    pub(crate) fn is_to_self(&self) -> bool {
        matches!(
            self.kind,
            ExtensionType::TO_SELF | ExtensionType::PRIVATE_TO_SELF
        )
    }

    pub(crate) fn is_key_parameters(&self) -> bool {
        matches!(
            self.kind,
            ExtensionType::KEY_PARAMETERS | ExtensionType::PRIVATE_KEY_PARAMETERS
        )
    }
}

impl Sakke {
    /// The length of the point R, which H follows (RFC 6508 4).
    pub(crate) const POINT_LEN: usize = 257;

    /// The length of H, and so of the key, under parameter set 1.
    pub(crate) const HINT_LEN: usize = 16;

    /// How long H is as it was sent.
    pub(crate) fn hint_len(&self) -> usize {
        self.data.len().saturating_sub(Self::POINT_LEN)
    }
}

/// R and H, with the leading zeros that some peers drop from H put back.
pub(crate) fn encapsulated_data(sakke: &Sakke) -> Result<EncapsulatedData, crypto::Error> {
    /// More zeros than this occur once in 2^32 messages.
    const MAX_DROPPED: usize = 3;

    let dropped = sakke.hint_len().next_multiple_of(Sakke::HINT_LEN) - sakke.hint_len();
    match dropped {
        1..=MAX_DROPPED if sakke.hint_len() < 2 * Sakke::HINT_LEN => {
            let (point, hint) = sakke.data.split_at(Sakke::POINT_LEN);
            EncapsulatedData::from_bytes(&[point, &[0; MAX_DROPPED][..dropped], hint].concat())
        }
        _ => EncapsulatedData::from_bytes(&sakke.data),
    }
}
