//! What the crate promises of its shape: the layers of docs/architecture.md, and thread safety.

mod imports;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::Path;

use imports::Crate;

/// Each layer may use those before it, except for the modules beside it, of which it knows nothing.
const LAYERS: [(&str, &[&str]); 18] = [
    ("base", &[]),
    ("crypto", &["base::xml"]),
    ("mikey", &["crypto"]),
    ("sip", &["crypto"]),
    ("capture", &["mikey"]),
    ("kms", &["mikey"]),
    ("payload", &["base::xml"]),
    ("document", &["crypto", "kms", "payload"]),
    ("error", &[]),
    ("client", &[]),
    ("lifecycle", &["payload::seal"]),
    ("gms", &[]),
    (
        "find",
        &["crypto", "kms", "payload", "client", "lifecycle", "gms"],
    ),
    ("forge", &["gms"]),
    ("inspect", &["gms", "capture", "sip"]),
    ("media", &["gms"]),
    ("server", &[]),
    ("fuzzing", &[]),
];

fn is_within(path: &str, module: &str) -> bool {
    format!("{path}::").starts_with(&format!("crate::{module}::"))
}

fn layer(path: &str) -> Option<usize> {
    LAYERS.iter().position(|(name, _)| is_within(path, name))
}

/// The modules that have no layer, and the imports that the layers forbid.
fn breaches(code: &Crate) -> BTreeSet<String> {
    let is_unlisted = |path: &&String| path.matches("::").count() == 1 && layer(path).is_none();
    let unlisted = code.modules.keys().filter(is_unlisted);
    let forbidden = code.imports().filter_map(|import| {
        let (own, used) = (layer(&import.from)?, layer(&import.named)?);
        let is_unknown = LAYERS[own].1.iter().any(|module| {
            // A layer passes on what its files define, so a file is judged by its definitions.
            let is_defined = |file: &String| module.contains("::") && is_within(file, module);
            is_within(&import.named, module) || import.defined_in.iter().any(is_defined)
        });
        // A re-export keeps a released path, which takes no knowledge of the item.
        let is_forbidden = used > own || (is_unknown && !import.is_reexport);
        is_forbidden.then(|| format!("{} uses {}", import.from, import.named))
    });
    let unlisted = unlisted.map(|module| format!("{module} has no layer"));
    unlisted.chain(forbidden).collect()
}

/// For each file that lies on a circle of imports, the shortest such circle.
fn circles(code: &Crate) -> BTreeSet<String> {
    let mut uses: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for import in code.imports().filter(|import| !import.is_reexport) {
        let other = import.defined_in.filter(|file| *file != import.from);
        uses.entry(import.from).or_default().extend(other);
    }
    let circle = |start: &String| {
        let (mut routes, mut seen) = (VecDeque::from([vec![start.as_str()]]), BTreeSet::new());
        while let Some(mut route) = routes.pop_front() {
            let next = uses.get(route[route.len() - 1]).into_iter().flatten();
            if next.clone().any(|file| file == start) {
                let least = (0..route.len()).min_by_key(|&index| route[index])?;
                route.rotate_left(least);
                return Some(format!("{} -> {}", route.join(" -> "), route[0]));
            }
            let unseen = next.filter(|file| seen.insert(*file));
            routes.extend(unseen.map(|file| [&route[..], &[file.as_str()]].concat()));
        }
        None
    };
    uses.keys().filter_map(circle).collect()
}

/// Reads the crate whose root is the file `root` of this package.
fn real(root: &str) -> Crate {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(root);
    let code = Crate::read(&|module| {
        let Some(path) = module.strip_prefix("crate::") else {
            return fs::read_to_string(&root).unwrap();
        };
        let path = root.with_file_name(path.replace("::", "/"));
        let file = fs::read_to_string(path.with_extension("rs"));
        file.or_else(|_| fs::read_to_string(path.join("mod.rs")))
            .expect(module)
    });
    assert!(code.imports().count() > 100, "{root:?} was not understood");
    code
}

fn made_up(files: &[(&str, &str)]) -> Crate {
    let files: BTreeMap<_, _> = files.iter().copied().collect();
    Crate::read(&|module| files[module.trim_start_matches("crate::")].into())
}

#[test]
fn a_module_uses_only_the_layers_that_it_may() {
    let found = breaches(&real("src/lib.rs"));
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let found = ["src/lib.rs", "src/bin/gktp/main.rs"].map(|root| circles(&real(root)));
    assert!(found.iter().all(BTreeSet::is_empty), "{found:#?}");
}

#[test]
fn a_breach_is_found_in_each_spelling() {
    let found = |kms| {
        let root = "mod base; mod mikey; mod kms; mod gms; pub use gms::Store;";
        Vec::from_iter(breaches(&made_up(&[
            ("crate", root),
            ("base", "pub struct Uri;"),
            ("mikey", "pub struct Message;"),
            ("kms", kms),
            ("gms", "pub struct Store; pub use crate::base::Uri;"),
        ])))
    };
    for (source, used) in [
        ("use crate::gms::Store;", "gms::Store"),
        (
            "use crate::{base::Uri,\n gms::{Store as _,},};",
            "gms::Store",
        ),
        (
            "fn f<'a>(_: &'a str) { ('\"', '\\''); super::gms::Store::new(); }",
            "gms::Store",
        ),
        ("mod inner { use super::super::gms::*; }", "gms"),
        ("use crate::Store;", "gms::Store"),
        ("pub use crate::gms::Store;", "gms::Store"),
        ("use crate::gms::Uri;", "gms::Uri"),
        (
            "#[cfg(test)] fn f() {} use crate::mikey::Message;",
            "mikey::Message",
        ),
    ] {
        assert_eq!(found(source), [format!("crate::kms uses crate::{used}")]);
    }
    for source in [
        "use crate::base::Uri; pub use crate::mikey::Message;",
        "/// [`crate::gms`]\n/* crate::gms */ const A: &str = \"\\\" crate::gms\";",
        "const A: &str = r#\"\" crate::gms \"#;",
        "#[cfg(test)] mod tests; #[cfg(all(test, unix))] mod more { use crate::gms::Store; }",
    ] {
        assert_eq!(found(source), [""; 0], "{source}");
    }
}

#[test]
fn a_module_needs_a_layer_and_may_not_know_a_file_through_its_parent() {
    let found = breaches(&made_up(&[
        ("crate", "mod extra; mod payload; mod lifecycle;"),
        ("extra", ""),
        ("payload", "mod seal; pub use seal::Sealer; pub struct Key;"),
        ("payload::seal", "pub struct Sealer;"),
        ("lifecycle", "use crate::payload::{Key, Sealer};"),
    ]));
    let expected = [
        "crate::extra has no layer",
        "crate::lifecycle uses crate::payload::Sealer",
    ];
    assert_eq!(Vec::from_iter(found), expected);
}

#[test]
fn a_circle_is_found_through_reexports() {
    let found = |parent: &str, b: &str| {
        let parent = format!("mod a; mod b; pub use a::A; pub(crate) use self::b::*; {parent}");
        Vec::from_iter(circles(&made_up(&[
            ("crate", &parent),
            ("a", "pub struct A(super::B);"),
            ("b", &format!("pub struct B; {b}")),
        ])))
    };
    for b in [
        "use super::a::A;",
        "use crate::A;",
        "use super::*; fn f(_: A) {}",
        "use super::a as other; fn f() { other::A::new() }",
    ] {
        assert_eq!(found("", b), ["crate::a -> crate::b -> crate::a"], "{b}");
    }
    let through_parent = found("struct Top(A);", "use super::Top;");
    assert_eq!(through_parent, ["crate -> crate::a -> crate::b -> crate"]);
    for b in [
        "",
        "use super::Top;",
        "#[cfg(test)] use super::A;",
        "pub(in crate::a) fn f(a: u8) {}",
    ] {
        assert_eq!(found("struct Top;", b), [""; 0], "{b}");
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
