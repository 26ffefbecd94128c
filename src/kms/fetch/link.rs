//! Asks a KMS one thing, and checks that the reply answers it (TS 33.180 D.2.2, D.3.1).

use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};
use zeroize::Zeroizing;

use super::access::{Access, Bearer};
use super::error::{FetchError, Result};
use super::http::{Http, Post, Reply, redact};
use super::url::Url;
use crate::Uri;
use crate::base::time::whole_second;
use crate::base::xml::signature::MESSAGE_ID;
use crate::base::xml::{self, Reader, escape};
use crate::kms::request::Request;
use crate::kms::response::envelope::Envelope;
use crate::kms::response::write::{DECLARATION, NAMESPACE, key_ids};
use crate::kms::{LinkKeys, Response, ResponseError, XmlSignature};

/// How far the time of a signed response may lie from ours.
const MAX_SKEW: SignedDuration = SignedDuration::from_mins(5);

pub(super) struct Link<'a> {
    pub(super) http: Http<'a>,
    pub(super) root: &'a Url,
    pub(super) user: &'a Uri,
    pub(super) access: &'a Access,
    pub(super) bearer: Bearer,
    pub(super) keys: LinkKeys,
    /// Unknown until the first response, unless the caller or the folder says.
    pub(super) kms: Option<Uri>,
}

/// A response that answers its request.
pub(super) struct Arrival {
    pub(super) request: Request,
    pub(super) url: Url,
    pub(super) xml: Zeroizing<Vec<u8>>,
    pub(super) response: Response,
    /// The KMS that it is from.
    pub(super) kms: Uri,
}

impl Link<'_> {
    pub(super) fn ask(&mut self, request: Request) -> Result<Arrival> {
        let reply = self.post(&request, self.kms.clone().as_ref())?;
        self.receive(request, reply)
    }

    /// Asks for the certificate. A signed request must name the KMS and be under its present keys,
    /// and the first request can be wrong in either. `given` are the keys that the caller has.
    pub(super) fn initialise(&mut self, given: &LinkKeys) -> Result<Arrival> {
        let mut name = self.kms.clone().or(self.root.host.parse().ok());
        let mut reply = self.post(&Request::Init, name.as_ref())?;
        let is_refused = |link: &Self, reply: &Reply| {
            let verdict = link.check_status(&Request::Init, reply);
            matches!(verdict, Err(FetchError::Refused { .. })) && link.is_signing()
        };
        if self.kms.is_none() && is_refused(self, &reply) {
            // Some KMSs go by their URL.
            name = named_kms(&reply.body).or(self.root.join("").to_string().parse().ok());
            reply = self.post(&Request::Init, name.as_ref())?;
        }
        if self.kms.is_none() && is_refused(self, &reply) && named_kms(&reply.body).is_none() {
            // Without a name the request goes unsigned. Its response is verified all the same.
            name = None;
            reply = self.post(&Request::Init, None)?;
        }
        let followed = self.keys.clone();
        if is_refused(self, &reply) {
            self.keys.follow(given);
        }
        if self.keys != followed {
            reply = self.post(&Request::Init, name.as_ref())?;
        }
        self.receive(Request::Init, reply)
    }

    /// Without its ID, no key can be derived from a key that the KMS would find.
    fn is_signing(&self) -> bool {
        (self.keys.signing_keys().next()).is_some_and(|key| key.0.id.is_some())
    }

    fn post(&mut self, request: &Request, kms: Option<&Uri>) -> Result<Reply> {
        if self.bearer.is_spent() {
            self.bearer = self.access.bearer(&self.http)?;
        }
        let url = self.root.join(request);
        let body = kms.and_then(|kms| self.signed_body(&url, kms));
        let post = Post {
            scheme: "Bearer",
            credential: &self.bearer.token,
            media_type: "application/xml",
            body: &body.unwrap_or_default(),
        };
        self.http
            .send(&url, "application/xml, text/xml", Some(post))
    }

    fn signed_body(&self, url: &Url, kms: &Uri) -> Option<String> {
        let key = self
            .keys
            .signing_keys()
            .next()
            .filter(|_| self.is_signing())?;
        let transport = self.keys.transport.first().filter(|key| key.0.id.is_some());
        let message = format!(
            r#"<KmsRequest Id="{MESSAGE_ID}" Version="1.1.0">
  <UserUri>{user}</UserUri>
  <KmsUri>{kms}</KmsUri>
  <Time>{now}</Time>
  <ClientReqUrl>{url}</ClientReqUrl>{ids}
</KmsRequest>"#,
            user = escape(self.user.as_str()),
            kms = escape(kms.as_str()),
            now = whole_second(Timestamp::now()),
            url = escape(&url.to_string()),
            ids = key_ids(transport, Some(&key)),
        );
        let start = format!("<SignedKmsRequest {NAMESPACE}>");
        let signed = key.sign((&start, "</SignedKmsRequest>"), &message, self.user);
        Some(format!("{DECLARATION}\n{}\n", *signed))
    }

    /// A `KmsError` may come under any status. It needs no signature, as nothing of it is kept.
    fn check_status(&self, request: &Request, reply: &Reply) -> Result<()> {
        let (url, token) = (self.root.join(request), self.bearer.token.as_str());
        let refusal = |xml: &[u8]| match Response::parse_among_others(xml, &LinkKeys::default()) {
            Err(ResponseError::Refused(error)) => Some(error),
            _ => None,
        };
        let Some(error) = refusal(&reply.body) else {
            return reply.check(&url, &[token]);
        };
        // The message is cut to a length, after which a long token could no longer be found in it.
        let clean = refusal(redact(&String::from_utf8_lossy(&reply.body), &[token]).as_bytes());
        Err(FetchError::Refused {
            url: url.to_string(),
            status: reply.status.as_u16(),
            cause: redact(clean.unwrap_or(error).message(), &[token]),
        })
    }

    fn receive(&self, request: Request, reply: Reply) -> Result<Arrival> {
        self.check_status(&request, &reply)?;
        let url = self.root.join(&request);
        let wrong = |cause: &dyn Display| self.wrong(&url, cause);
        let response = Response::parse_among_others(&reply.body, &self.keys);
        let response = response.map_err(|cause| wrong(&format_args!("in the reply, {cause}")))?;
        if let Some(cause) = &response.broken_signature {
            return Err(wrong(&format_args!("in the reply, {cause}")));
        }
        let [
            envelope @ Envelope {
                user: Some(user),
                kms: Some(kms),
                ..
            },
        ] = &response.envelopes[..]
        else {
            return Err(wrong(
                &"the reply is not one KmsResponse with a UserUri and a KmsUri",
            ));
        };
        if let Some(expected) = self.kms.as_ref().filter(|&expected| expected != kms) {
            return Err(wrong(&format_args!(
                "the reply is from another KMS, {kms}, and not from {expected}"
            )));
        }
        // A KMS that cannot tell who asks for its certificates names itself.
        let is_for_all = user == kms && response.key_sets.is_empty();
        if user != self.user && !is_for_all {
            return Err(wrong(&format_args!(
                "the reply is for another user, {user}, and not for {}",
                self.user
            )));
        }
        // A signature shows who wrote a response; these two show that it was not replayed.
        if response.signature() == XmlSignature::Verified {
            let now = whole_second(Timestamp::now());
            if (envelope.time).is_none_or(|time| time.duration_since(now).abs() > MAX_SKEW) {
                let time = envelope.time.map_or("missing".into(), |it| it.to_string());
                return Err(wrong(&format_args!(
                    "the reply's Time is {time}, and not within {MAX_SKEW:#} of {now}: it is a replay, or a clock is wrong"
                )));
            }
            if !(envelope.url.as_ref()).is_some_and(|url| request.is_named_by(url)) {
                return Err(wrong(
                    &"the reply's ClientReqUrl is that of another request",
                ));
            }
        }
        Ok(Arrival {
            kms: kms.clone(),
            request,
            url,
            xml: reply.body,
            response,
        })
    }

    /// The error for a reply that is at fault.
    pub(super) fn wrong(&self, url: &Url, cause: impl Display) -> FetchError {
        let cause = redact(&cause.to_string(), &[&self.bearer.token]);
        let url = url.to_string();
        FetchError::Reply { url, cause }
    }
}

/// The KMS that a refusal says it is from.
fn named_kms(body: &[u8]) -> Option<Uri> {
    let text = xml::decode(body).ok()?;
    let mut reader = Reader::new(&text);
    let root = reader.root().ok()?;
    Envelope::read(&mut reader, &root).ok()?.kms
}
