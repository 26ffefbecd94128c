//! A message as a tree of fields, for people.

use crate::mikey::{
    CsbId, DecodeError, Extension, Field, Kemac, Message, Named, Payload, Reader, Sakke,
    SignatureType,
};
use crate::payload::{Content, Protected, Purpose};

pub(super) fn of(octets: &[u8], message: Option<&Message>) -> Vec<Field> {
    let mut fields = Message::fields(octets);
    if let Some(message) = message {
        // The first field is the header, and each later one is a payload.
        for (field, payload) in fields.iter_mut().skip(1).zip(&message.payloads) {
            refine(field, payload, octets, message.csb_id());
        }
    }
    let end = fields.last().map_or(0, |field| field.range.end);
    let mut rest = Reader::tracing(octets, end..octets.len().min(Message::MAX_LEN));
    rest.rest("not read");
    fields.extend(rest.into_fields());
    fields
}

/// Adds what MIKEY itself leaves opaque: the insides of a payload's data.
fn refine(field: &mut Field, payload: &Payload, octets: &[u8], csb_id: CsbId) {
    let mut inner = field.children.iter_mut();
    let Some(data) = inner.rfind(|inner| !inner.name.starts_with("MAC")) else {
        return;
    };
    match payload {
        Payload::Idr(idr) => field.value = idr.role.name().unwrap_or_default().into(),
        // A parameter is shown on one line, without lines for its type, length and value.
        Payload::Policy(_) => {
            for parameter in &mut data.children {
                if let [kind, _, value] = &std::mem::take(&mut parameter.children)[..] {
                    parameter.value = format!("{} = {}", kind.value, value.value);
                }
            }
        }
        Payload::Kemac(kemac) if kemac.is_clear() => expand(data, octets, Kemac::read_keys),
        Payload::Sakke(_) => expand(data, octets, encapsulated_data),
        Payload::Sign(sign) if sign.kind == SignatureType::ECCSI => {
            expand(data, octets, |reader| {
                [("r", 32), ("s", 32), ("PVT", 65)]
                    .into_iter()
                    .try_for_each(|(name, len)| reader.octets(name, len).map(drop))
            })
        }
        Payload::Extension(extension) => {
            field.value = extension.kind.name().unwrap_or_default().into();
            expand(data, octets, |reader| {
                extension_data(reader, extension, csb_id)
            });
            if let Some(inner) = data.children.last_mut().filter(|_| extension.is_to_self()) {
                expand(inner, octets, encapsulated_data);
            }
        }
        _ => {}
    }
}

fn encapsulated_data(reader: &mut Reader) -> Result<(), DecodeError> {
    reader.octets("R", Sakke::POINT_LEN)?;
    reader.rest("H");
    Ok(())
}

fn extension_data(
    reader: &mut Reader,
    extension: &Extension,
    csb_id: CsbId,
) -> Result<(), DecodeError> {
    let purpose = Purpose::of(csb_id);
    if extension.is_to_self() {
        Sakke::read_nested(reader)?;
    } else if extension.is_key_parameters() {
        match Content::read_clear(&extension.data, purpose) {
            Some(_) => drop(Content::read(reader, purpose)?),
            None => drop(Protected::read(reader, csb_id)?),
        }
    }
    Ok(())
}

/// Gives `field` the fields that `read` finds in it, if they fill it exactly.
fn expand(
    field: &mut Field,
    octets: &[u8],
    read: impl FnOnce(&mut Reader) -> Result<(), DecodeError>,
) {
    let mut reader = Reader::tracing(octets, field.range.clone());
    if read(&mut reader).is_ok() && reader.remaining().is_empty() {
        field.value.clear();
        field.children = reader.into_fields();
        if let [only] = &mut field.children[..] {
            field.children = std::mem::take(&mut only.children);
        }
    }
}
