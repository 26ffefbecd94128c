//! Cuts JSON into records, so that only one at a time, and none too large, becomes a tree.

use std::iter;

use serde::de::IgnoredAny;
use serde_json::{Deserializer, Value};

use super::error::{Cause, Result};

/// The largest record, in octets. Its tree may take 16 times as much.
const MAX_RECORD: usize = 16 << 20;

/// The values in `json`, and in place of an array its elements.
pub(super) fn records(json: &str) -> impl Iterator<Item = Result<Value>> {
    let mut values = Deserializer::from_str(json).into_iter::<IgnoredAny>();
    let mut elements = "";
    iter::from_fn(move || {
        loop {
            if let Some(element) = next_element(&mut elements) {
                return Some(parse(element));
            }
            let start = values.byte_offset();
            if let Err(error) = values.next()? {
                return Some(Err(Cause::Json(error.to_string())));
            }
            let value = json[start..values.byte_offset()].trim_start();
            match value.strip_prefix('[') {
                Some(rest) => elements = rest,
                None => return Some(parse(value)),
            }
        }
    })
}

/// Takes an element from what is left of a well-formed array.
fn next_element<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let text = rest.trim_start().trim_start_matches(',');
    let mut values = Deserializer::from_str(text).into_iter::<IgnoredAny>();
    values.next()?.ok()?;
    let (element, after) = text.split_at(values.byte_offset());
    *rest = after;
    Some(element)
}

fn parse(record: &str) -> Result<Value> {
    if record.len() > MAX_RECORD {
        let limit = MAX_RECORD >> 20;
        return Err(Cause::Json(format!("larger than the limit of {limit} MiB")));
    }
    serde_json::from_str(record).map_err(|error| Cause::Json(format!("{error} of the record")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(json: &str) -> Result<Vec<String>> {
        records(json).map(|value| Ok(value?.to_string())).collect()
    }

    #[test]
    fn gives_values_and_elements_up_to_the_limit() {
        let values = split(" {}[ ]\n[1 , [2],{\"a\":\",]\"}\n] 3").unwrap();
        assert_eq!(values, ["{}", "1", "[2]", "{\"a\":\",]\"}", "3"]);
        assert!(
            split("{}\n[1,]")
                .unwrap_err()
                .to_string()
                .contains("line 2")
        );
        let padded = |len: usize| format!("[{{{}}}]", " ".repeat(len - 2));
        assert!(split(&padded(MAX_RECORD)).is_ok());
        assert!(split(&padded(MAX_RECORD + 1)).is_err());
    }
}
