//! File names made from identities, which others choose.

use sha2::{Digest, Sha256};

use super::uri::Uri;

impl Uri {
    /// A name for a file or folder that is safe on any system and differs for different URIs, even
    /// where case is ignored.
    ///
    /// An ordinary `sip:alice@example.org` becomes `alice@example.org`. Any other URI keeps what it
    /// can and gains a `~` and 96 bits of its hash.
    pub fn file_stem(&self) -> String {
        const MAX_KEPT: usize = 80;
        let is_plain = |c| matches!(c, 'a'..='z' | '0'..='9' | '@' | '.' | '-' | '_' | '+');

        let sip = self.as_str().strip_prefix("sip:");
        let name = sip.unwrap_or(self.as_str());
        // The @ keeps `sip:x` apart from `x`, which is how a KMS is often named.
        let is_ordinary = sip.is_some() == name.contains('@')
            && name.len() <= MAX_KEPT
            && name.chars().all(is_plain)
            && name.starts_with(|c| c != '.' && c != '-')
            && !name.ends_with('.')
            && !is_windows_device(name);
        if is_ordinary {
            return name.to_owned();
        }
        let plain = |c: char| Some(c.to_ascii_lowercase()).filter(|&c| is_plain(c));
        let kept = name.chars().take(MAX_KEPT).map(|c| plain(c).unwrap_or('_'));
        let kept: String = kept.skip_while(|c| matches!(c, '.' | '-')).collect();
        let guard = if is_windows_device(&kept) { "_" } else { "" };
        let hash = hex::encode(&Sha256::digest(self.as_str())[..12]);
        format!("{guard}{kept}~{hash}")
    }
}

/// Windows opens a device for these names, whatever follows the first dot.
fn is_windows_device(name: &str) -> bool {
    match name.split('.').next().unwrap_or(name).as_bytes() {
        b"con" | b"prn" | b"aux" | b"nul" => true,
        [b'c', b'o', b'm', digit] | [b'l', b'p', b't', digit] => digit.is_ascii_digit(),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn names_are_safe_and_distinct() {
        let stem = |uri: &str| uri.parse::<Uri>().unwrap().file_stem();
        assert_eq!(stem("sip:alice@example.org"), "alice@example.org");
        assert!(stem("sip:con.x@y").starts_with("_con.x@y~"));

        let long = format!("sip:{}", "x".repeat(2000));
        let longer = format!("{long}y");
        let awkward = [
            "sip:a@x", "sip:x", "x", "sip:A@x", "a@x", "sips:a@x", "sip:..", "sip:.", "sip:",
            "sip:-rf", "sip:../a", "sip:a/b", "sip:a\\b", "sip:é", "sip:è", "sip:a.", &long,
            &longer,
        ];
        let stems: HashSet<_> = awkward.map(|uri| stem(uri).to_lowercase()).into();
        assert_eq!(stems.len(), awkward.len());
        for stem in stems {
            assert!(stem.is_ascii() && stem.len() < 110, "{stem}");
            assert!(!stem.contains(['/', '\\', ':']), "{stem}");
            assert!(!stem.starts_with(['.', '-']), "{stem}");
        }
    }
}
