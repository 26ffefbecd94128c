//! Stage 6: the key's ID and its parameters, in every layout that peers use.

use aes_gcm::aes::Aes128;
use aes_gcm::aes::cipher::{BlockCipherDecrypt, KeyInit};

use super::decapsulation::RecoveredKey;
use super::finding::{Code, Findings};
use super::parse::Contents;
use super::recovery::Recovered;
use super::signature::Verdict;
use crate::crypto::kdf;
use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, Reader, Sessions, Text};
use crate::payload::lenient::Identity;
use crate::payload::{Content, KeyId, Protected, Purpose, gcm_decrypt};

/// A message of which all has been read that its key gives access to.
pub(super) struct Opened<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) signature: Verdict,
    pub(super) key: Option<RecoveredKey>,
    pub(super) key_id: Option<KeyId>,
    /// The key parameters in clear.
    pub(super) plaintext: Option<Content>,
    pub(super) findings: Findings,
}

pub(super) fn open(recovered: Recovered<'_>) -> Opened<'_> {
    let Recovered {
        contents,
        initiator,
        responder,
        signature,
        key,
        mut findings,
    } = recovered;
    let value = key.as_ref().map(|key| &key.value);
    let key_id = key
        .as_ref()
        .and_then(|key| key_id(&contents, key, &responder, &mut findings));
    let plaintext = read(&contents, value, key_id, &mut findings);
    Opened {
        contents,
        initiator,
        responder,
        signature,
        key,
        key_id,
        plaintext,
        findings,
    }
}

/// Takes the salt off the CSB ID, and compares the result with the SPIs (TS 33.180 E.2.3).
fn key_id(
    contents: &Contents,
    key: &RecoveredKey,
    responder: &Identity,
    findings: &mut Findings,
) -> Option<KeyId> {
    let (message, purpose) = (contents.message.as_ref()?, contents.purpose?);
    let value = key
        .masking
        .unwrap_or_default()
        .salting_key_vartime(&key.value);
    let Some(id) = KeyId::recover(message.csb_id(), value, responder.uri.as_ref()) else {
        let message = "the GMK-ID is unknown: taking the salt off the GUK-ID needs the URI behind the responder's UID";
        findings.add(Code::UnknownRecipient, message);
        return None;
    };
    if let (Sessions::Generic { entries }, Purpose::Gmk) = (&message.header.sessions, purpose) {
        let mut stated = entries
            .iter()
            .filter_map(|session| Some(u32::from_be_bytes(*session.spi.first_chunk()?)));
        if let Some(other) = stated.find(|&stated| stated != u32::from(id)).map(CsbId) {
            let message = format_args!(
                "the SPI names the GMK-ID {other}, but the CSB ID and the responder's salt give {id}"
            );
            findings.add(Code::Spi, message);
        }
    }
    Some(id)
}

/// The key parameters, if they are in clear or `key` decrypts them.
fn read(
    contents: &Contents,
    key: Option<&Ssv>,
    key_id: Option<KeyId>,
    findings: &mut Findings,
) -> Option<Content> {
    let data = &contents.parts().parameters?.data;
    let (csb_id, purpose) = (contents.message.as_ref()?.csb_id(), contents.purpose);
    if let Some(protected) = contents.protected() {
        check_envelope(&protected, csb_id, key_id, findings);
        let plaintext = unprotect(&protected, key?, csb_id, key_id, findings)?;
        let malformed = |error| {
            let message = format_args!("the key parameters decrypt, but do not parse: {error}");
            findings.add(Code::BadParameters, message);
        };
        let content = Content::read(&mut Reader::new(&plaintext), purpose)
            .map_err(malformed)
            .ok()?;
        check_content(&content, purpose, findings);
        return Some(content);
    }
    if let Some(content) = Content::read_clear(data, purpose) {
        let is_shifted = purpose.is_some_and(|purpose| purpose as u8 != content.key_type);
        let shift = if is_shifted {
            ", with key types counted from 1"
        } else {
            ""
        };
        findings.add(
            Code::ClearParameters,
            format_args!(
                "the key parameters are not protected: {} octets in clear{shift}",
                data.len()
            ),
        );
        return Some(content);
    }
    if let Some(group) = key.map_or(
        could_be_cbc(data).then(|| "unknown without the key".into()),
        |key| cbc_group(data, key),
    ) {
        let message = format_args!(
            "the key parameters look like early Release 13's, in AES-CBC, whose status and time cannot be read; the group is {group}"
        );
        findings.add(Code::CbcParameters, message);
    } else {
        let cause = Protected::read(&mut Reader::new(data), csb_id).err();
        let cause = cause.map_or("there is no room for a tag".into(), |error| {
            error.to_string()
        });
        findings.add(
            Code::BadParameters,
            format_args!(
                "the key parameters have no known layout; counting from their start: {cause}"
            ),
        );
    }
    None
}

fn check_envelope(
    protected: &Protected,
    csb_id: CsbId,
    key_id: Option<KeyId>,
    findings: &mut Findings,
) {
    let kind = protected.message_type;
    if kind & Protected::PROTECTED == 0 {
        findings.add(Code::NotMarkedProtected, format_args!("the key parameters have message type {kind:#04x}, without the bit 0x40 for a protected payload"));
    } else if kind != Protected::PROTECTED {
        findings.add(Code::ParameterForm, format_args!("the key parameters have message type {kind:#04x}; none is assigned, and 0x40 is the usual one"));
    }
    if let Some(number) = protected.unusual_algorithm() {
        let message = format_args!(
            "the key parameters name algorithm {number}; none is assigned, but peers know only 1 and 2"
        );
        findings.add(Code::ParameterForm, message);
    }
    if protected.signalling_algorithm.is_some() {
        findings.add(
            Code::ParameterForm,
            "the key parameters have the optional signalling algorithm, which no known peer reads",
        );
    }
    if !are_elements(&protected.rest) {
        findings.add(
            Code::ParameterContent,
            "stray octets follow the protected key parameters",
        );
    }
    let id = CsbId(protected.dppk_id);
    if id != csb_id && key_id.map(u32::from) == Some(id.0) {
        findings.add(
            Code::ParameterForm,
            "the DPPK-ID is the GMK-ID, as TS 33.180 8.5.2.1 has it; most peers expect the CSB ID",
        );
    } else if id != csb_id && key_id.is_some() {
        findings.add(
            Code::DppkId,
            format_args!("the DPPK-ID is {id}, not the CSB ID {csb_id}"),
        );
    }
}

/// The plaintext. A tag that is right only under some mistake is an error that names the mistake.
fn unprotect(
    protected: &Protected,
    key: &Ssv,
    csb_id: CsbId,
    key_id: Option<KeyId>,
    findings: &mut Findings,
) -> Option<Vec<u8>> {
    if let Some(plaintext) = protected.unprotect(key) {
        return Some(plaintext);
    }
    if let Some(plaintext) = protected.unprotect_halved(key) {
        let message = "the key parameters are protected under the first 16 octets of the 256-bit key, as Streamwide does";
        findings.add(Code::HalvedDppk, message);
        return Some(plaintext);
    }
    let len = protected.cipher_key_len(key);
    let misprinted = kdf::misprinted_dpck(key.expose(), protected.dppk_id);
    let ids = [
        protected.dppk_id,
        csb_id.0,
        key_id.map_or(csb_id.0, u32::from),
    ];
    let [whole, of_csb_id, of_key_id] = ids.map(|id| kdf::dpck(key.expose(), id));
    let (dpck, iv, header) = (
        &whole[32 - len..],
        &protected.iv[..],
        &protected.header()[..],
    );
    let length = (protected.ciphertext.len() as u16).to_be_bytes();
    let longer = [header, &[protected.payload_iei], &length].concat();
    let mistakes: [(&str, &[u8], _, _); 9] = [
        (
            "derived the DPCK with L0 = 0x0017, as TS 33.180 F.1.5 misprints it; the DPPK-ID has 4 octets",
            &misprinted[32 - len..],
            iv,
            header,
        ),
        (
            "encrypted with the key itself, not with the DPCK",
            key.expose(),
            iv,
            header,
        ),
        (
            "took the first half of the KDF's output as the DPCK, not the last",
            &whole[..16],
            iv,
            header,
        ),
        (
            "used a DPCK of the other length than the algorithm's",
            &whole[len - 16..],
            iv,
            header,
        ),
        (
            "derived the DPCK from the CSB ID, not from the DPPK-ID field",
            &of_csb_id[32 - len..],
            iv,
            header,
        ),
        (
            "derived the DPCK from the GMK-ID, not from the DPPK-ID field",
            &of_key_id[32 - len..],
            iv,
            header,
        ),
        (
            "used 12 octets of the IV as the nonce, not all 16",
            dpck,
            &iv[..12],
            header,
        ),
        ("authenticated no associated data", dpck, iv, &[]),
        (
            "authenticated the payload's IEI and length too",
            dpck,
            iv,
            &longer,
        ),
    ];
    let attempt = |(mistake, key, nonce, aad)| {
        Some((
            mistake,
            gcm_decrypt(key, nonce, aad, &protected.ciphertext)?,
        ))
    };
    let (mistake, plaintext) = mistakes.into_iter().find_map(attempt).unzip();
    let mistake = mistake.unwrap_or("protected them wrongly, or they were damaged");
    findings.add(
        Code::BadParameters,
        format_args!("the key parameters fail their authentication tag: the sender {mistake}"),
    );
    plaintext
}

fn check_content(content: &Content, purpose: Option<Purpose>, findings: &mut Findings) {
    if content.wrapper.is_some() {
        findings.add(Code::ParameterForm, "the plaintext begins with the element's IEI and length; peers that expect the bare content misread it");
    }
    if let Some(purpose) = purpose.filter(|&purpose| purpose as u8 != content.key_type) {
        let message = format_args!(
            "the key type is {}, but the CSB ID names a {purpose} ({})",
            content.key_type, purpose as u8
        );
        findings.add(Code::ParameterContent, message);
    }
    // Without a purpose it is unknown whether groups should follow.
    if purpose.is_some() && !are_elements(&content.rest) {
        findings.add(
            Code::ParameterContent,
            "the key parameters end in stray octets, or list groups for a key that has none",
        );
    }
    if !content.is_complete(purpose) {
        findings.add(
            Code::ParameterContent,
            "the key parameters end before their text or their group IDs",
        );
    }
    if content
        .group_ids()
        .any(|id| Text(id).printable().is_none_or(str::is_empty))
    {
        findings.add(Code::ParameterContent, "a group ID is not text");
    }
    if let Some((activation, expiry)) = content
        .activation()
        .zip(content.expiry())
        .filter(|(from, to)| to <= from)
    {
        findings.add(
            Code::ParameterContent,
            format_args!("the key expires at {expiry}, but is not active before {activation}"),
        );
    }
}

/// Whether `octets` are any number of TLV-E elements (TS 24.379 annex I).
fn are_elements(octets: &[u8]) -> bool {
    let mut reader = Reader::new(octets);
    while reader.u8("IEI").is_ok() {
        if reader.sized("value", 2).is_err() {
            return false;
        }
    }
    true
}

/// An IV and at least one block.
fn could_be_cbc(data: &[u8]) -> bool {
    data.len() >= 32 && data.len().is_multiple_of(16)
}

/// The group ID in the layout of TS 33.179 V13.4.0: an IV, and then under the GMK itself a length,
/// the ID, and further fields on whose places the descriptions disagree.
fn cbc_group(data: &[u8], key: &Ssv) -> Option<String> {
    let cipher = Aes128::new_from_slice(key.expose())
        .ok()
        .filter(|_| could_be_cbc(data))?;
    let mut plaintext = Vec::with_capacity(data.len());
    for pair in data.as_chunks::<16>().0.windows(2) {
        let mut block = pair[1].into();
        cipher.decrypt_block(&mut block);
        plaintext.extend(
            block
                .iter()
                .zip(pair[0])
                .map(|(octet, previous)| octet ^ previous),
        );
    }
    let id = Reader::new(&plaintext).sized("group ID", 2).ok()?;
    Text(&id)
        .printable()
        .filter(|id| id.len() >= 3)
        .map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No vendor's message in this layout is known. This one was encrypted with OpenSSL.
    #[test]
    fn finds_the_group_in_the_cbc_layout() {
        let data = hex::decode("000102030405060708090a0b0c0d0e0fdbc3bef55a188e32d783f8e85134f0e2d7f2a8c90b15798373db4e67b8dec09c96dad5713bc13af9e02a5b51cfa0485b").unwrap();
        let key = |octet| Ssv::from_bytes(&[octet; 16]).unwrap();
        assert_eq!(
            cbc_group(&data, &key(1)).as_deref(),
            Some("sip:fire@example.org")
        );
        assert_eq!(cbc_group(&data, &key(2)), None);
    }
}
