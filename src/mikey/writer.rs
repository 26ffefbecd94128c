//! Writes fields to octets, and checks that each fits its width.

use super::EncodeError;

/// Writes big-endian fields, and remembers the first that did not fit.
pub(crate) struct Writer {
    octets: Vec<u8>,
    error: Option<EncodeError>,
}

impl Writer {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self {
            octets: Vec::with_capacity(capacity),
            error: None,
        }
    }

    pub(crate) fn finish(self) -> Result<Vec<u8>, EncodeError> {
        self.error.map_or(Ok(self.octets), Err)
    }

    pub(crate) fn u8(&mut self, value: impl Into<u8>) {
        self.octets.push(value.into());
    }

    pub(crate) fn octets(&mut self, octets: &[u8]) {
        self.octets.extend_from_slice(octets);
    }

    /// Numbers side by side, each as (name, bits, value). The bits add up to whole octets.
    pub(crate) fn bits(&mut self, fields: &[(&'static str, u32, u64)]) {
        let (mut packed, mut total) = (0u64, 0);
        for &(field, bits, value) in fields {
            let max = (1 << bits) - 1;
            if value > max {
                self.fail(EncodeError::TooLarge { field, value, max });
            }
            (packed, total) = (packed << bits | value & max, total + bits);
        }
        self.octets(&packed.to_be_bytes()[8 - total as usize / 8..]);
    }

    /// A count or a length of `width` octets.
    pub(crate) fn count(&mut self, name: &'static str, width: u32, count: usize) {
        self.bits(&[(name, 8 * width, count as u64)]);
    }

    /// A length of `width` octets, called `name`, and then `octets`.
    pub(crate) fn sized(&mut self, name: &'static str, width: u32, octets: &[u8]) {
        self.count(name, width, octets.len());
        self.octets(octets);
    }

    /// [`Self::sized`] for all that `write` writes.
    pub(crate) fn within(&mut self, name: &'static str, width: u32, write: impl FnOnce(&mut Self)) {
        let mut inner = Self::with_capacity(64);
        write(&mut inner);
        match inner.finish() {
            Ok(octets) => self.sized(name, width, &octets),
            Err(error) => self.fail(error),
        }
    }

    pub(super) fn fail(&mut self, error: EncodeError) {
        self.error.get_or_insert(error);
    }
}
