//! What the crate promises of its shape: the layers of docs/architecture.md, and thread safety.

use std::fs;
use std::path::{Path, PathBuf};

/// Each layer, and those that it may use. The modules that are not listed serve all.
const LAYERS: [(&str, &[&str]); 8] = [
    ("crypto", &[]),
    ("mikey", &[]),
    ("kms", &["crypto"]),
    ("payload", &["crypto", "mikey", "kms"]),
    ("document", &[]),
    ("gms", &["crypto", "mikey", "kms", "payload", "document"]),
    (
        "inspect",
        &["crypto", "mikey", "kms", "payload", "document"],
    ),
    (
        "server",
        &["crypto", "mikey", "kms", "payload", "document", "gms"],
    ),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|it| it == "rs") => vec![path.into()],
        Err(_) => Vec::new(),
    }
}

/// The layers that the paths in `source` lead into. Comments may link anywhere.
fn layers_used(source: &str) -> Vec<&'static str> {
    let code = source
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    let code: String = code.collect();
    let names = code.split("crate::").skip(1).flat_map(|rest| {
        let path = match rest.strip_prefix('{') {
            Some(list) => list.split(';').next().unwrap(),
            None => rest
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .next()
                .unwrap(),
        };
        path.split(',')
            .map(|item| item.split([':', '}']).next().unwrap().trim())
    });
    let layer = |name| {
        LAYERS
            .iter()
            .map(|(layer, _)| *layer)
            .find(|layer| *layer == name)
    };
    names.filter_map(layer).collect()
}

#[test]
fn uses_are_found_in_each_spelling() {
    let source = "// crate::server\nuse crate::kms::Uid;\nuse crate::{Uri,\n gms::Store, crypto};";
    assert_eq!(layers_used(source), ["kms", "gms", "crypto"]);
}

#[test]
fn a_module_uses_only_the_layers_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = sources(&root);
    assert!(files.contains(&root.join("kms/ring.rs")));
    for file in files {
        let module = file.strip_prefix(&root).unwrap().iter().next().unwrap();
        let layer = LAYERS.iter().find(|(name, _)| module == *name);
        let below = layer.map_or(&[][..], |(_, below)| below);
        for used in layers_used(&fs::read_to_string(&file).unwrap()) {
            let is_on_top = module == "bin" || module == "fuzzing.rs";
            let is_allowed = is_on_top || module == used || below.contains(&used);
            assert!(is_allowed, "{} uses {used}", file.display());
        }
    }
}

/// A private field could take these away unnoticed, and users' programs would stop compiling.
const _: () = {
    use gktp::{crypto, document, gms, inspect, kms, mikey, payload};

    const fn shared<T: Send + Sync>() {}
    const fn error<T: std::error::Error + Send + Sync + 'static>() {}

    shared::<(crypto::sakke::PublicKey, crypto::sakke::Receiver)>();
    shared::<(crypto::eccsi::Kpak, crypto::eccsi::Signer)>();
    shared::<(mikey::Message, document::Group, document::GktpDocument)>();
    shared::<(kms::KeyRing, kms::LabKms, kms::Response)>();
    shared::<(payload::Sealer, payload::Opener, payload::Opened)>();
    shared::<(gms::Issuer, gms::Distribution, gms::Issued, gms::Keychain)>();
    shared::<gms::Issuance<rand::rngs::StdRng>>();
    shared::<(inspect::Inspector, inspect::Event, inspect::Page)>();
    #[cfg(feature = "store")]
    shared::<gms::Store>();
    #[cfg(feature = "server")]
    shared::<(gktp::server::Server, gktp::server::Credentials)>();

    error::<gktp::XmlError>();
    error::<crypto::Error>();
    error::<mikey::DecodeError>();
    error::<kms::KeyError>();
    error::<kms::ResponseError>();
    error::<payload::SealError>();
    error::<payload::OpenError>();
    error::<gms::Error>();
    error::<inspect::RebuildError>();
};
