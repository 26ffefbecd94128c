//! How the lab KMS answers a request, once HTTP and the token are dealt with (TS 33.180 D.2, D.3).

use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::link_keys::Verdict;
use super::request::{PathError, Request};
use super::response::envelope::Envelope;
use super::response::name::is;
use super::response::write::Writer;
use super::{Certificate, IntegrityKey, LabKms, LinkKeys, Wrapping};
use crate::Uri;
use crate::base::xml::{self, Reader};

/// How far the time of a request may lie from ours.
const MAX_SKEW: SignedDuration = SignedDuration::from_secs(30);

#[derive(Clone, Debug)]
pub(crate) struct Desk {
    pub(crate) kms: LabKms,
    pub(crate) keys: LinkKeys,
    pub(crate) external: Vec<Certificate>,
}

/// A POST with a valid token.
pub(crate) struct Visit<'a> {
    /// As the client wrote it.
    pub(crate) url: &'a str,
    /// The users that the token is bound to; none if it may ask for anyone.
    pub(crate) bound_to: &'a [Uri],
    pub(crate) body: &'a [u8],
    pub(crate) at: Timestamp,
}

pub(crate) struct Answer {
    pub(crate) xml: Zeroizing<String>,
    pub(crate) refusal: Option<Refusal>,
}

pub(crate) struct Refusal {
    /// The HTTP status, which is the `ErrorCode` too.
    pub(crate) status: u16,
    pub(crate) cause: String,
}

fn refuse<T>(status: u16, cause: impl Display) -> Result<T, Refusal> {
    let cause = cause.to_string();
    Err(Refusal { status, cause })
}

/// What the body of a request says, and the key that signed it.
#[derive(Default)]
struct Body {
    envelope: Option<Envelope>,
    signer: Option<IntegrityKey>,
}

impl Desk {
    pub(crate) fn answer(&self, visit: &Visit<'_>, rng: &mut impl CryptoRng) -> Answer {
        let (request, body) = (visit.url.parse(), self.body(visit.body));
        let envelope = body.as_ref().ok().and_then(|it| it.envelope.as_ref());
        let in_path = match &request {
            Ok(Request::KeyProv(user, _)) => user.as_ref(),
            _ => None,
        };
        let in_body = envelope.and_then(|it| it.user.as_ref());
        let user = in_path.or(in_body).or(visit.bound_to.first());

        // A client that has yet to get a newer key is answered under the one that it has.
        let signer = body.as_ref().ok().and_then(|it| it.signer.clone());
        let signer = signer
            .filter(|key| self.keys.integrity.is_empty() || self.keys.integrity.contains(key));
        let signer = signer.or_else(|| self.keys.signing_keys().next());
        let ids = envelope.map_or(&[][..], |it| &it.transport_ids);
        let mut transport_keys = self.keys.transport.iter();
        let named = transport_keys.find(|key| key.0.id.is_some_and(|id| ids.contains(&id)));
        let transport_key = named.or(self.keys.transport.first());

        let kms = self.kms.certificate();
        let writer = Writer {
            kms,
            // A response that is for nobody in particular names the KMS.
            user: user.unwrap_or(kms.kms()),
            url: visit.url.into(),
            at: visit.at,
            names: None,
            signer: signer.as_ref(),
        };
        let mut serve = || {
            let request = match &request {
                Ok(request) => request,
                Err(cause @ PathError::Unknown) => return refuse(404, cause),
                Err(cause) => return refuse(400, cause),
            };
            if let Err(Refusal { status, cause }) = &body {
                return refuse(*status, cause);
            }
            let is_foreign = |it: &&Uri| !visit.bound_to.is_empty() && !visit.bound_to.contains(it);
            if let Some(other) = in_path.into_iter().chain(in_body).find(is_foreign) {
                return refuse(403, format_args!("the token is not for {other}"));
            }
            envelope.map_or(Ok(()), |it| self.check(it, request, visit.at))?;
            let all = [kms].into_iter().chain(&self.external);
            match (request, user) {
                (Request::Init, _) => Ok(writer.init()),
                (Request::CertCache, _) => Ok(writer.cache(&Vec::from_iter(all))),
                (Request::Cert(uri), _) => {
                    match &Vec::from_iter(all.filter(|it| it.kms() == uri))[..] {
                        [] => refuse(404, format_args!("there is no certificate of {uri}")),
                        found => Ok(writer.cache(found)),
                    }
                }
                (Request::KeyProv(..), None) => refuse(
                    400,
                    "the token is bound to no user, so the path must name one",
                ),
                (Request::KeyProv(_, time), Some(user)) => {
                    let period = kms.period_at(time.unwrap_or(visit.at));
                    let users = std::slice::from_ref(user);
                    let made = period.and_then(|period| self.kms.provision(users, period, rng));
                    let key_sets = made.or_else(|cause| refuse(400, cause))?;
                    let wrap = transport_key.map(|key| (key, Wrapping::Derived));
                    let (names, url) = (transport_key, writer.url.clone());
                    Ok(Writer {
                        names,
                        url,
                        ..writer
                    }
                    .key_set(&key_sets[0], wrap))
                }
            }
        };
        let (xml, refusal) = match serve() {
            Ok(xml) => (xml, None),
            Err(refusal) => (writer.error(refusal.status, &refusal.cause), Some(refusal)),
        };
        Answer { xml, refusal }
    }

    /// The token admits a request, so it need not be signed. If it is, the signature must hold.
    fn body(&self, octets: &[u8]) -> Result<Body, Refusal> {
        if octets.trim_ascii().is_empty() {
            return Ok(Body::default());
        }
        let malformed = |cause| Refusal {
            status: 400,
            cause: format!("the body, {cause}"),
        };
        let text = xml::decode(octets).map_err(malformed)?;
        let (envelope, root) = read(&text).map_err(malformed)?;
        if !envelope.is_signed || self.keys.is_empty() {
            let (envelope, signer) = (Some(envelope), None);
            return Ok(Body { envelope, signer });
        }
        // A handset that has only the transport key signs with that.
        let mut keys = self.keys.clone();
        keys.demands_signature = false;
        match keys.verify(root, envelope.user.as_ref(), &envelope.signature_ids) {
            Verdict::Verified(covered, key) => Ok(Body {
                envelope: Some(
                    read(&String::from_utf8_lossy(&covered))
                        .map_err(malformed)?
                        .0,
                ),
                signer: Some(key),
            }),
            Verdict::Broken(fault) | Verdict::Unproven(fault) => refuse(
                403,
                format_args!("the XML signature of the request {fault}"),
            ),
        }
    }

    /// TS 33.180 D.2.2.
    fn check(&self, envelope: &Envelope, request: &Request, at: Timestamp) -> Result<(), Refusal> {
        let own = self.kms.certificate().kms();
        let is_recent = |time: Timestamp| time.duration_since(at).abs() <= MAX_SKEW;
        let wrong = |name, expected: &dyn Display| {
            refuse(400, format_args!("the request's {name} must be {expected}"))
        };
        if envelope.user.is_none() {
            wrong("UserUri", &"a URI")
        } else if envelope.kms.as_ref() != Some(own) {
            wrong("KmsUri", own)
        } else if !envelope.time.is_some_and(is_recent) {
            wrong("Time", &format_args!("within {MAX_SKEW:#} of {at}"))
        } else if !(envelope.url.as_ref()).is_some_and(|url| request.is_named_by(url)) {
            wrong("ClientReqUrl", &"the URL that it is posted to")
        } else {
            Ok(())
        }
    }
}

/// The envelope of a request, and the text of its root.
fn read(text: &str) -> Result<(Envelope, &str), xml::Error> {
    let mut reader = Reader::new(text);
    let root = reader.root()?;
    if !is(&root, "SignedKmsRequest") && !is(&root, "KmsRequest") {
        return Err(root.error("this is not a KMS request"));
    }
    let found = (
        Envelope::read(&mut reader, &root)?,
        reader.source_of(&root)?,
    );
    reader.finish().map(|()| found)
}
