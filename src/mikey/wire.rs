//! What every payload can do: be read from octets and written to them.

use super::{DecodeError, EncodeError, Reader, Writer};

/// Something with one layout on the wire.
pub(crate) trait Wire: Sized {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError>;
    fn write(&self, writer: &mut Writer);

    fn to_octets(&self) -> Result<Vec<u8>, EncodeError> {
        let mut writer = Writer::with_capacity(128);
        self.write(&mut writer);
        writer.finish()
    }
}
