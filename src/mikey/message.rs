//! A message: the header and the chain of payloads.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::other_modes::{
    Certificate, CertificateHash, DiffieHellman, Envelope, Kemac, Mac, Ticket, TicketPolicy,
};
use super::{
    CsbId, DataType, DecodeError, EncodeError, ErrorNumber, Extension, Failure, Field, Header, Id,
    Idr, Named, Octets, PayloadType, Policy, Problem, Rand, RandRole, Reader, Sakke, Sign, Time,
    TimeRole, Wire, WithRole, Writer,
};

/// A MIKEY message of any mode.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Message {
    pub(crate) header: Header,
    pub(crate) payloads: Vec<Payload>,
    /// What follows the last payload. No signature covers it.
    #[serde(default, skip_serializing_if = "Octets::is_empty")]
    pub(crate) trailing: Octets,
}

impl Message {
    /// The longest message that is decoded, in octets. A GKTP has about 700.
    pub const MAX_LEN: usize = 1 << 18;

    /// The most payloads in a message that is decoded. A GKTP has about 10.
    pub const MAX_PAYLOADS: usize = 1024;

    /// Reads a message. Octets after its last payload are kept, and written again.
    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let (message, damage) = Self::read(&mut Reader::new(octets))?;
        damage.map_or(Ok(message), Err)
    }

    /// Writes the message. One that was decoded and not changed always fits.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut writer = Writer::with_capacity(1024);
        let kind_at = |at| {
            self.payloads
                .get(at)
                .map_or(PayloadType::LAST, Payload::kind)
        };
        self.header.write(kind_at(0), &mut writer);
        for (payload, at) in self.payloads.iter().zip(1..) {
            match payload {
                Payload::Sign(_) | Payload::Unparsed { .. } if at < self.payloads.len() => {
                    return Err(EncodeError::NotLast(
                        payload.kind().name().unwrap_or("unparsed"),
                    ));
                }
                Payload::Sign(_) | Payload::Unparsed { .. } => {}
                _ => writer.u8(kind_at(at)),
            }
            payload.write(&mut writer);
        }
        writer.octets(&self.trailing);
        writer.finish()
    }

    /// The ID of the crypto session bundle.
    pub fn csb_id(&self) -> CsbId {
        self.header.csb_id
    }

    /// The second that the T payload names, unless there is none or it is a counter.
    pub fn timestamp(&self) -> Option<Timestamp> {
        self.time()?.timestamp()
    }

    /// The URI that the message names as its responder. Nothing has been checked.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn responder(&self) -> Option<crate::Uri> {
        let named = self.payloads.iter().find_map(|payload| match payload {
            Payload::Idr(idr) if idr.role == super::IdRole::RESPONDER => Some(&idr.inner.data),
            _ => None,
        });
        str::from_utf8(named?).ok()?.parse().ok()
    }

    pub(crate) fn new(header: Header, payloads: Vec<Payload>) -> Self {
        Self {
            header,
            payloads,
            trailing: Octets::default(),
        }
    }

    pub(crate) fn time(&self) -> Option<&Time> {
        self.payloads.iter().find_map(|payload| match payload {
            Payload::Time(time) => Some(time),
            _ => None,
        })
    }

    /// The error message that answers this one, with its CSB ID and timestamp (RFC 3830 5.1.2).
    pub(crate) fn error_reply(&self, error: ErrorNumber) -> Option<Self> {
        let failure = Payload::Failure(Failure { error, reserved: 0 });
        let payloads = vec![Payload::Time(self.time()?.clone()), failure];
        Some(Self::new(
            Header::new(DataType::ERROR, self.csb_id()),
            payloads,
        ))
    }

    /// [`Self::decode`], but a failure keeps all that came before it, if that includes the header.
    ///
    /// A damaged message ends in [`Payload::Unparsed`], so it still encodes to the same octets.
    pub(crate) fn salvage(octets: &[u8]) -> (Option<Self>, Option<DecodeError>) {
        match Self::read(&mut Reader::new(octets)) {
            Ok((message, damage)) => (Some(message), damage),
            Err(error) => (None, Some(error)),
        }
    }

    /// The header's field and then each payload's, as far as `octets` can be read.
    pub(crate) fn fields(octets: &[u8]) -> Vec<Field> {
        let mut reader = Reader::tracing(octets, 0..octets.len());
        let _ = Self::read(&mut reader);
        reader.into_fields()
    }

    /// Fails in the header, and after that gives the damage beside the message.
    fn read(reader: &mut Reader) -> Result<(Self, Option<DecodeError>), DecodeError> {
        let octets = reader.remaining();
        if octets.len() > Self::MAX_LEN {
            return Err(reader.error(
                "message",
                0,
                Problem::TooLong {
                    len: octets.len(),
                    max: Self::MAX_LEN,
                },
            ));
        }
        let (header, mut next) = reader.payload("HDR", Header::read)?;
        let mut message = Self::new(header, Vec::with_capacity(12));
        // Where the type of the next payload stands.
        let mut announced = 2;
        while next != PayloadType::LAST {
            let start = reader.offset();
            let read = match message.payloads.len() {
                Self::MAX_PAYLOADS => Err(reader.error(
                    "next payload",
                    announced,
                    Problem::TooManyPayloads(Self::MAX_PAYLOADS),
                )),
                _ => Payload::read(next, announced, reader),
            };
            match read {
                Ok((payload, following)) => {
                    message.payloads.push(payload);
                    (next, announced) = (following, start);
                }
                Err(error) => {
                    let data = octets[start..].into();
                    message
                        .payloads
                        .push(Payload::Unparsed { kind: next, data });
                    return Ok((message, Some(error)));
                }
            }
        }
        message.trailing = reader.rest("trailing octets");
        Ok((message, None))
    }
}

/// Declares each payload's variant, content, number and name once.
macro_rules! payloads {
    ($($variant:ident($content:ty) = $kind:ident $name:literal,)*) => {
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(tag = "payload")]
        pub(crate) enum Payload {
            $(#[serde(rename = $name)] $variant($content),)*
            /// The rest of a message, from the payload at which decoding stopped.
            #[serde(rename = "unparsed")]
            Unparsed {
                #[serde(rename = "type")]
                kind: PayloadType,
                data: Octets,
            },
        }

        impl Payload {
            pub(crate) fn kind(&self) -> PayloadType {
                match self {
                    $(Self::$variant(_) => PayloadType::$kind,)*
                    Self::Unparsed { kind, .. } => *kind,
                }
            }

            /// The payload that the octet at `announced` called `kind`, and the type of the next.
            fn read(
                kind: PayloadType,
                announced: usize,
                reader: &mut Reader,
            ) -> Result<(Self, PayloadType), DecodeError> {
                match kind {
                    $(PayloadType::$kind => reader.payload($name, |reader| {
                        let next = match kind {
                            PayloadType::SIGN => PayloadType::LAST,
                            _ => reader.code("next payload")?,
                        };
                        Ok((Self::$variant(Wire::read(reader)?), next))
                    }),)*
                    _ => {
                        let problem = Problem::UnknownLayout(kind.to_string());
                        Err(reader.error("next payload", announced, problem))
                    }
                }
            }

            fn write(&self, writer: &mut Writer) {
                match self {
                    $(Self::$variant(content) => content.write(writer),)*
                    Self::Unparsed { data, .. } => writer.octets(data),
                }
            }
        }
    };
}

payloads! {
    Time(Time) = T "T",
    Rand(Rand) = RAND "RAND",
    Id(Id) = ID "ID",
    Idr(Idr) = IDR "IDR",
    Policy(Policy) = SP "SP",
    Sakke(Sakke) = SAKKE "SAKKE",
    Extension(Extension) = EXT "EXT",
    Sign(Sign) = SIGN "SIGN",
    Failure(Failure) = ERR "ERR",
    Kemac(Kemac) = KEMAC "KEMAC",
    Envelope(Envelope) = PKE "PKE",
    DiffieHellman(DiffieHellman) = DH "DH",
    Certificate(Certificate) = CERT "CERT",
    CertificateHash(CertificateHash) = CHASH "CHASH",
    Verification(Mac) = V "V",
    TimeWithRole(WithRole<TimeRole, Time>) = TR "TR",
    RandWithRole(WithRole<RandRole, Rand>) = RANDR "RANDR",
    TicketPolicy(TicketPolicy) = TP "TP",
    Ticket(Ticket) = TICKET "TICKET",
}
