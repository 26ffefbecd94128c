//! From a file or reply to a [`Response`]: its documents, and how far each is to be believed.

use std::borrow::Cow;

use zeroize::{Zeroize, Zeroizing};

use super::envelope::Envelope;
use super::name::is;
use super::read::{self, is_part};
use super::{Response, ResponseError, XmlSignature};
use crate::base::xml::{self, Element, Reader};
use crate::kms::link_keys::Verdict;
use crate::kms::{LinkKeys, TransportKey};

type Result<T> = std::result::Result<T, ResponseError>;

impl Response {
    /// Reads a `KmsResponse` or `SignedKmsResponse`, several in a row, or a part such as a bare
    /// `KmsCertificate`. Elements are known by their local names, in any namespace and case.
    ///
    /// Wrapped keys are unwrapped with whichever of `transport_keys` fits. A certificate that
    /// cannot be used is [passed over](Self::passed_over), unless there is no other.
    pub fn parse(xml: &[u8], transport_keys: &[TransportKey]) -> Result<Self> {
        let keys = LinkKeys::default().with_transport_keys(transport_keys.iter().cloned());
        Self::parse_with(xml, &keys)
    }

    /// As [`parse`](Self::parse). If `keys` has an integrity key, each document must be signed with
    /// one, and only what the signature covers is read.
    pub fn parse_with(xml: &[u8], keys: &LinkKeys) -> Result<Self> {
        let response = Self::parse_among_others(xml, keys)?;
        match (&response.unreadable[..], &response.certificates[..]) {
            ([first, ..], []) => Err(first.cause.clone().into()),
            _ => Ok(response),
        }
    }

    /// Passes over even the only certificate, since other responses may hold what is needed.
    pub(in crate::kms) fn parse_among_others(xml: &[u8], keys: &LinkKeys) -> Result<Self> {
        let mut text = xml::decode(xml)?;
        let response = Self::of_documents(Reader::new(&text), keys);
        if let Cow::Owned(copy) = &mut text {
            copy.zeroize();
        }
        response
    }

    fn of_documents(mut reader: Reader<'_>, keys: &LinkKeys) -> Result<Self> {
        let (mut response, mut keys) = (Self::default(), Cow::Borrowed(keys));
        let mut all_verified = true;
        let mut next = Some(reader.root().map_err(ResponseError::NotXml)?);
        while let Some(root) = next {
            if !is_part(&root) {
                let error = root.error("this is not a KMS response");
                return Err(match response.envelopes.is_empty() {
                    true => ResponseError::NotKms(error),
                    false => error.into(),
                });
            }
            match response.covered_text(reader.clone(), &root, &keys)? {
                Some(covered) => {
                    let covered = str::from_utf8(&covered).expect("canonical XML is UTF-8");
                    let mut reader = Reader::new(covered);
                    let copy = reader.root()?;
                    // A client signs its requests with the same key, and one could be sent back to it.
                    if !is_part(&copy) {
                        return Err(ResponseError::Signature(
                            root.error("the XML signature is not on a response"),
                        ));
                    }
                    let (first_line, known) = (|| root.error("").line(), response.unreadable.len());
                    read::document(&mut reader, &copy, &keys, &mut response)
                        .map_err(|error| error.moved_to_line(first_line()))?;
                    (response.unreadable[known..].iter_mut())
                        .for_each(|it| it.cause.move_to_line(first_line()));
                }
                None => {
                    all_verified = false;
                    read::document(&mut reader, &root, &keys, &mut response)?;
                }
            }
            next = reader.next_root()?;
            if next.is_some() && !response.delivered.is_empty() {
                keys.to_mut().follow(&response.delivered);
            }
        }
        if all_verified {
            response.signature = XmlSignature::Verified;
        } else if response.envelopes.iter().any(|it| it.is_signed) {
            response.signature = XmlSignature::Unchecked;
        }
        Ok(response)
    }

    /// What the signature of `root` covers; `None` if `root` may be read without one.
    fn covered_text<'a>(
        &mut self,
        mut reader: Reader<'a>,
        root: &Element<'a>,
        keys: &LinkKeys,
    ) -> Result<Option<Zeroizing<Vec<u8>>>> {
        if keys.is_empty() {
            return Ok(None);
        }
        let envelope = match Envelope::read(&mut reader, root) {
            Ok(envelope) => envelope,
            Err(error) if keys.demands_signature => return Err(error.into()),
            // Reading it for its keys will find the place more exactly.
            Err(_) => return Ok(None),
        };
        let (user, ids) = (envelope.user.as_ref(), &envelope.signature_ids);
        let verdict = match envelope.is_signed {
            true if !is(root, "SignedKmsResponse") => {
                Verdict::Unproven("is out of place: the root must be a SignedKmsResponse".into())
            }
            true => keys.verify(reader.source_of(root)?, user, ids),
            false => Verdict::Unproven("is missing, and an integrity key demands one".into()),
        };
        let error = |fault| root.error(format_args!("the XML signature {fault}"));
        match verdict {
            Verdict::Verified(covered, _) => return Ok(Some(covered)),
            Verdict::Broken(fault) | Verdict::Unproven(fault) if keys.demands_signature => {
                return Err(ResponseError::Signature(error(fault)));
            }
            Verdict::Broken(fault) => _ = self.broken_signature.get_or_insert_with(|| error(fault)),
            Verdict::Unproven(_) => {}
        }
        Ok(None)
    }
}
