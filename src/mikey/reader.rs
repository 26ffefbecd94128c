//! Reads fields from octets with bounds checks, and can note where each field lies.

use std::fmt::Display;
use std::ops::Range;

use super::{DecodeError, Hex, Octets, Problem};

type Result<T> = std::result::Result<T, DecodeError>;

/// A payload, a field or a group of fields, and the octets that it takes up.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Field {
    /// As the specifications call it.
    pub name: &'static str,
    /// For people to read. It may hold any text that the message does.
    pub value: String,
    /// Where it lies in the message.
    pub range: Range<usize>,
    /// Its parts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub children: Vec<Field>,
}

/// Reads big-endian fields. Offsets count from the start of the octets that it was made with.
pub(crate) struct Reader<'a> {
    octets: &'a [u8],
    at: usize,
    payload: &'static str,
    /// The fields so far of the innermost group, if they are wanted.
    fields: Option<Vec<Field>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(octets: &'a [u8]) -> Self {
        Self {
            octets,
            at: 0,
            payload: "HDR",
            fields: None,
        }
    }

    /// A reader of `range` that notes each field for [`Self::into_fields`].
    pub(crate) fn tracing(octets: &'a [u8], range: Range<usize>) -> Self {
        Self {
            at: range.start,
            fields: Some(Vec::new()),
            ..Self::new(&octets[..range.end])
        }
    }

    pub(crate) fn into_fields(self) -> Vec<Field> {
        self.fields.unwrap_or_default()
    }

    pub(crate) fn offset(&self) -> usize {
        self.at
    }

    /// What has not been read.
    pub(crate) fn remaining(&self) -> &'a [u8] {
        &self.octets[self.at..]
    }

    /// The next `len` octets, shown as `show` has them.
    pub(crate) fn take<D: Display>(
        &mut self,
        name: &'static str,
        len: usize,
        show: impl FnOnce(&'a [u8]) -> D,
    ) -> Result<&'a [u8]> {
        let octets = self.peek(name, len)?;
        let range = self.at..self.at + len;
        self.at = range.end;
        if let Some(fields) = &mut self.fields {
            let value = show(octets).to_string();
            fields.push(Field {
                name,
                range,
                value,
                children: Vec::new(),
            });
        }
        Ok(octets)
    }

    /// An integer of `width` octets, shown as `show` has it.
    pub(crate) fn number<D: Display>(
        &mut self,
        name: &'static str,
        width: usize,
        show: impl FnOnce(u64) -> D,
    ) -> Result<u64> {
        self.take(name, width, |octets| show(big_endian(octets)))
            .map(big_endian)
    }

    pub(crate) fn u8(&mut self, name: &'static str) -> Result<u8> {
        Ok(self.number(name, 1, |value| value)? as u8)
    }

    pub(crate) fn u16(&mut self, name: &'static str) -> Result<u16> {
        Ok(self.number(name, 2, |value| value)? as u16)
    }

    pub(crate) fn u32(&mut self, name: &'static str) -> Result<u32> {
        Ok(self.number(name, 4, |value| format!("{value:08x}"))? as u32)
    }

    /// One octet that a value table names.
    pub(crate) fn code<T: From<u8> + Display>(&mut self, name: &'static str) -> Result<T> {
        let code = self.number(name, 1, |value| T::from(value as u8))?;
        Ok(T::from(code as u8))
    }

    /// A code on which the layout of what follows depends, and what `layout` says of it.
    pub(crate) fn selector<T: From<u8> + Display + Copy, L>(
        &mut self,
        name: &'static str,
        layout: impl FnOnce(T) -> Option<L>,
    ) -> Result<(T, L)> {
        let code = self.code(name)?;
        let layout = layout(code).ok_or_else(|| self.unknown_layout(name, code))?;
        Ok((code, layout))
    }

    pub(crate) fn octets(&mut self, name: &'static str, len: usize) -> Result<Octets> {
        self.take(name, len, Hex).map(Octets::from)
    }

    pub(crate) fn length(&mut self, width: usize) -> Result<usize> {
        Ok(self.number("length", width, |value| value)? as usize)
    }

    /// A length of `width` octets, and that many octets.
    pub(crate) fn sized(&mut self, name: &'static str, width: usize) -> Result<Octets> {
        let len = self.length(width)?;
        self.octets(name, len)
    }

    /// All that is left, which is a field only if there is any.
    pub(crate) fn rest(&mut self, name: &'static str) -> Octets {
        match self.remaining().len() {
            0 => Octets::default(),
            len => self.octets(name, len).unwrap_or_default(),
        }
    }

    /// Reads a payload, whose name errors will carry.
    pub(crate) fn payload<T>(
        &mut self,
        name: &'static str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.payload = name;
        self.group(name, read)
    }

    /// Makes one field of all that `read` reads, also when it fails part way.
    pub(crate) fn group<T>(
        &mut self,
        name: &'static str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let start = self.at;
        let siblings = self.fields.as_mut().map(std::mem::take);
        let result = read(self);
        if let (Some(fields), Some(siblings)) = (&mut self.fields, siblings) {
            let children = std::mem::replace(fields, siblings);
            fields.push(Field {
                name,
                range: start..self.at,
                value: String::new(),
                children,
            });
        }
        result
    }

    /// A length of `width` octets, and a group that may not pass it.
    pub(crate) fn within<T>(
        &mut self,
        name: &'static str,
        width: usize,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let len = self.length(width)?;
        self.peek(name, len)?;
        let all = self.octets;
        self.octets = &all[..self.at + len];
        let result = self.group(name, read);
        self.octets = all;
        result
    }

    /// The error for a code in the octet just read, after which nothing can be read.
    pub(super) fn unknown_layout(&self, field: &'static str, code: impl Display) -> DecodeError {
        self.error(field, self.at - 1, Problem::UnknownLayout(code.to_string()))
    }

    pub(super) fn error(
        &self,
        field: &'static str,
        offset: usize,
        problem: Problem,
    ) -> DecodeError {
        DecodeError {
            payload: self.payload,
            field,
            offset,
            problem,
        }
    }

    fn peek(&self, field: &'static str, needed: usize) -> Result<&'a [u8]> {
        let left = self.remaining().len();
        let truncated = || self.error(field, self.at, Problem::Truncated { needed, left });
        self.remaining().get(..needed).ok_or_else(truncated)
    }
}

fn big_endian(octets: &[u8]) -> u64 {
    octets
        .iter()
        .fold(0, |value, &octet| value << 8 | u64::from(octet))
}
