//! `If-Match` and `If-None-Match` on a change (RFC 9110 13). A group's entity tag is its revision.

use axum::http::{HeaderMap, HeaderName, header};

use super::problem::{Problem, Result};

/// The `ETag` header of a group, if the group exists.
pub(super) fn entity_tag(revision: Option<i64>) -> Option<[(HeaderName, String); 1]> {
    revision.map(|revision| [(header::ETAG, format!("\"{revision}\""))])
}

pub(super) struct Precondition {
    if_match: Option<Tags>,
    if_none_match: Option<Tags>,
}

enum Tags {
    Any,
    Listed(Vec<Tag>),
}

struct Tag {
    is_weak: bool,
    opaque: Vec<u8>,
}

impl Precondition {
    /// A header that cannot be read is refused, because ignoring it would make the change unguarded.
    pub(super) fn of(headers: &HeaderMap) -> Result<Self> {
        Ok(Self {
            if_match: Tags::in_header(headers, header::IF_MATCH)?,
            if_none_match: Tags::in_header(headers, header::IF_NONE_MATCH)?,
        })
    }

    /// `revision` is none for what does not exist. A weak tag counts only in `If-None-Match`.
    pub(super) fn holds(&self, revision: Option<i64>) -> bool {
        let matches = |tags: &Tags, weak_too: bool| match (tags, revision) {
            (_, None) => false,
            (Tags::Any, _) => true,
            (Tags::Listed(tags), Some(revision)) => {
                let own = revision.to_string().into_bytes();
                (tags.iter()).any(|tag| tag.opaque == own && (weak_too || !tag.is_weak))
            }
        };
        self.if_match.iter().all(|tags| matches(tags, false))
            && !self.if_none_match.iter().any(|tags| matches(tags, true))
    }
}

impl Tags {
    fn in_header(headers: &HeaderMap, name: HeaderName) -> Result<Option<Self>> {
        let lines = Vec::from_iter(headers.get_all(&name).iter().map(|line| line.as_bytes()));
        if lines.is_empty() {
            return Ok(None);
        }
        let malformed = || {
            Problem::malformed(format_args!(
                "{name} must be * or entity tags in double quotes"
            ))
        };
        Self::parse(&lines.join(&b','))
            .map(Some)
            .ok_or_else(malformed)
    }

    /// A tag may hold a comma, so the list cannot simply be split.
    fn parse(text: &[u8]) -> Option<Self> {
        let (mut rest, mut tags) = (text.trim_ascii(), Vec::new());
        if rest == b"*" {
            return Some(Self::Any);
        }
        while !rest.is_empty() {
            if let Some(after) = rest.strip_prefix(b",") {
                rest = after.trim_ascii_start();
                continue;
            }
            let weak = rest.strip_prefix(b"W/");
            let quoted = weak.unwrap_or(rest).strip_prefix(b"\"")?;
            let (opaque, after) = quoted.split_at(quoted.iter().position(|&it| it == b'"')?);
            rest = after[1..].trim_ascii_start();
            if opaque.iter().any(u8::is_ascii_whitespace)
                || rest.first().is_some_and(|&it| it != b',')
            {
                return None;
            }
            tags.push(Tag {
                is_weak: weak.is_some(),
                opaque: opaque.into(),
            });
        }
        (!tags.is_empty()).then_some(Self::Listed(tags))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the header's lines admit a group at revision 7, and one that does not exist.
    fn verdicts(name: HeaderName, lines: &str) -> Option<[bool; 2]> {
        let line = |line: &str| (name.clone(), line.parse().unwrap());
        let headers = HeaderMap::from_iter(lines.split('\n').map(line));
        let precondition = Precondition::of(&headers).ok()?;
        Some([Some(7), None].map(|revision| precondition.holds(revision)))
    }

    #[test]
    fn tags_are_compared_as_rfc_9110_says() {
        for (value, strongly, weakly) in [
            ("*", true, true),
            (r#""7""#, true, true),
            (r#"W/"7""#, false, true),
            (r#", "a,b" ,,W/"6", "7","#, true, true),
            ("\"6\"\n\"7\"", true, true),
            (r#""07", "77", "", "*", "6,7""#, false, false),
        ] {
            let found = [header::IF_MATCH, header::IF_NONE_MATCH].map(|name| verdicts(name, value));
            assert_eq!(
                found,
                [Some([strongly, false]), Some([!weakly, true])],
                "{value}"
            );
        }
    }

    #[test]
    fn what_is_no_list_of_tags_is_refused() {
        for value in [
            "",
            ",",
            "7",
            r#""7"#,
            r#"w/"7""#,
            r#""6" "7""#,
            r#"*, "7""#,
            r#""7 ""#,
            "W/",
        ] {
            assert_eq!(verdicts(header::IF_NONE_MATCH, value), None, "{value}");
        }
    }
}
